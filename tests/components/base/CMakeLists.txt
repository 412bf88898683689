pillion_test(base_test SOURCES base_test.cpp USES pillion_test_support)
