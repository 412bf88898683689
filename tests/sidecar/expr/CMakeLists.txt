pillion_test(cel_test SOURCES cel_test.cpp USES pillion_expr)
pillion_test(schema_test SOURCES schema_test.cpp USES pillion_expr)
pillion_test(sql_test SOURCES sql_test.cpp USES pillion_expr)
