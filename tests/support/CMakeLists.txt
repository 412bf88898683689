pillion_library(pillion_test_main SOURCES main.cpp USES doctest::doctest)
target_compile_options(pillion_test_main PRIVATE -O0)
pillion_library(pillion_test_support SOURCES process.cpp scratch.cpp USES pillion_async doctest::doctest)
