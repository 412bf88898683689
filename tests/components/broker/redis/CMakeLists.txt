pillion_test(broker_redis_test
  SOURCES connection_test.cpp redis_server.cpp stream_test.cpp
  USES pillion_broker_redis pillion_redis pillion_broker_contract)
