add_library(pillion_broker INTERFACE)
target_link_libraries(pillion_broker INTERFACE pillion_async)

add_subdirectory(jetstream)
add_subdirectory(kafka)
add_subdirectory(memory)
add_subdirectory(rabbitmq)
add_subdirectory(redis)
add_subdirectory(sqlite)
