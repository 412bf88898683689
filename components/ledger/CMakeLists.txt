add_library(pillion_ledger INTERFACE)
target_link_libraries(pillion_ledger INTERFACE pillion_async)

add_subdirectory(postgresql)
add_subdirectory(redis)
add_subdirectory(sqlite)
