pillion_test(delivery_test
  SOURCES decision_test.cpp schedule_test.cpp
  USES pillion_app pillion_broker_memory pillion_test_support)
