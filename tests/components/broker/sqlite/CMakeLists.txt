pillion_test(broker_sqlite_test
  SOURCES file_test.cpp fixture.cpp sqlite_test.cpp
  USES pillion_broker_sqlite pillion_sqlite pillion_broker_contract)
