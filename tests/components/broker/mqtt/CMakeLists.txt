pillion_test(broker_mqtt_test
  SOURCES format_test.cpp mqtt_test.cpp
  USES pillion_broker_mqtt pillion_broker_contract)
target_compile_definitions(broker_mqtt_test
  PRIVATE CERTIFICATES_SCRIPT="${CMAKE_CURRENT_SOURCE_DIR}/../kafka/certificates.sh")
