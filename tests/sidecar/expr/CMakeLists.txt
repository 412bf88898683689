pillion_test(cel_test SOURCES cel_test.cpp USES pillion_expr)
