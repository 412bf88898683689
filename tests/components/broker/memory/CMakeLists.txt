pillion_test(broker_memory_test
  SOURCES memory_test.cpp
  USES pillion_broker_memory pillion_broker_contract)
