pillion_library(pillion_test_redis
  SOURCES redis_server.cpp
  USES pillion_broker_redis pillion_redis pillion_test_support)

pillion_test(broker_redis_test
  SOURCES connection_test.cpp stream_test.cpp
  USES pillion_test_redis pillion_broker_contract)

pillion_test(redis_failover_test
  SOURCES failover_test.cpp
  USES pillion_test_redis pillion_broker_contract pillion_ledger_contract pillion_ledger_redis)
