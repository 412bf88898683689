pillion_test(async_test SOURCES loop_test.cpp socket_test.cpp USES pillion_test_support)
