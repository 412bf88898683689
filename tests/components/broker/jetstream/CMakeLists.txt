pillion_test(broker_jetstream_test
  SOURCES jetstream_test.cpp
  USES pillion_broker_jetstream pillion_broker_contract pillion_cloudevents)

if(PILLION_PEER)
  add_test(NAME e2e_mixed_jetstream
    COMMAND ${PROJECT_SOURCE_DIR}/build/venv/bin/python -m pytest mixed/test_jetstream.py
            --broker jetstream
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/tests/e2e)
  set_tests_properties(e2e_mixed_jetstream PROPERTIES LABELS e2e TIMEOUT 900
    ENVIRONMENT "PILLION=$<TARGET_FILE:pillion>;PILLION_PEER=${PILLION_PEER}")
endif()
