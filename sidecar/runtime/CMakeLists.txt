pillion_library(pillion_runtime
  SOURCES components.cpp drivers.cpp program.cpp servers.cpp sidecar.cpp signals.cpp
  HIDES pillion_api pillion_app
        pillion_broker_jetstream
        pillion_broker_kafka
        pillion_broker_memory pillion_broker_rabbitmq pillion_broker_redis pillion_broker_sqlite)
