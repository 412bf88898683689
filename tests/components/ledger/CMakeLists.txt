# An object library, because nothing refers to a test case and a linker would leave it out.
add_library(pillion_ledger_contract OBJECT contract.cpp)
target_link_libraries(pillion_ledger_contract PUBLIC pillion_ledger pillion_test_support)
target_compile_options(pillion_ledger_contract PRIVATE -O0)
