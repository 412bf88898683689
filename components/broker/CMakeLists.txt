add_library(pillion_broker INTERFACE)
target_link_libraries(pillion_broker INTERFACE pillion_async)

# A driver's folder, and the component types that it serves. The folder makes the target
# pillion_broker_<folder>, and its <folder>.h declares broker::<folder>::make().
macro(add_broker folder)
  add_subdirectory(${folder})
  list(APPEND drivers pillion_broker_${folder})
  string(APPEND includes "#include \"components/broker/${folder}/${folder}.h\"\n")
  foreach(type ${ARGN})
    string(APPEND entries "      {\"${type}\", ${folder}::make},\n")
  endforeach()
endmacro()

add_broker(memory pubsub.in-memory)
add_broker(jetstream pubsub.jetstream)
add_broker(kafka pubsub.kafka)
add_broker(mqtt pubsub.mqtt pubsub.mqtt3)
add_broker(postgresql pubsub.postgresql)
add_broker(rabbitmq pubsub.rabbitmq)
add_broker(redis pubsub.redis)
add_broker(sqlite pubsub.sqlite)

configure_file(built_in.cpp.in built_in.cpp @ONLY)
pillion_library(pillion_brokers
  SOURCES ${CMAKE_CURRENT_BINARY_DIR}/built_in.cpp USES pillion_broker HIDES ${drivers})
