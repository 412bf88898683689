pkg_check_modules(RDKAFKA REQUIRED IMPORTED_TARGET rdkafka)

pillion_test(broker_kafka_test
  SOURCES connection_test.cpp group_test.cpp kafka_server.cpp note_test.cpp
  USES pillion_broker_kafka pillion_broker_contract pillion_cloudevents PkgConfig::RDKAFKA)
target_compile_definitions(broker_kafka_test PRIVATE KAFKA_SCRIPTS="${CMAKE_CURRENT_SOURCE_DIR}")
set_tests_properties(broker_kafka_test PROPERTIES TIMEOUT 900 COST 100)
