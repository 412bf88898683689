add_executable(broker_rabbitmq_test rabbit_server.cpp rabbitmq_test.cpp)
target_link_libraries(broker_rabbitmq_test
  PRIVATE pillion_broker_rabbitmq pillion_broker_contract pillion_test_main)
target_compile_options(broker_rabbitmq_test PRIVATE -O0)
target_compile_definitions(broker_rabbitmq_test
  PRIVATE PILLION_SERVE_RABBITMQ="${CMAKE_CURRENT_SOURCE_DIR}/serve.sh")

# That contract case has an heir take messages from consumers that are still connected, which AMQP
# does not allow. rabbitmq_test.cpp has its counterpart, in which the heir waits for them to go.
add_test(NAME broker_rabbitmq_test COMMAND broker_rabbitmq_test
         "--subcase-exclude=an exclusive consumer gets all that is unacked*")
set_tests_properties(broker_rabbitmq_test PROPERTIES LABELS unit TIMEOUT 300)
