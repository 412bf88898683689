# An object library, because nothing refers to a test case and a linker would leave it out.
add_library(pillion_broker_contract OBJECT contract.cpp)
target_link_libraries(pillion_broker_contract PUBLIC pillion_broker pillion_test_support)
target_compile_options(pillion_broker_contract PRIVATE -O0)
