pillion_test(outbox_test SOURCES outbox_test.cpp USES pillion_outbox_databases pillion_test_postgresql)
target_compile_definitions(outbox_test PRIVATE
  SERVE_MARIADB="${CMAKE_CURRENT_SOURCE_DIR}/serve_mariadb.sh")
