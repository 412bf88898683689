pillion_library(pillion_runtime
  SOURCES components.cpp drivers.cpp program.cpp reloader.cpp servers.cpp sidecar.cpp signals.cpp
  HIDES pillion_api pillion_invoke pillion_outbox pillion_pluggable OpenSSL::Crypto
        pillion_blob_http
        pillion_broker_jetstream
        pillion_broker_kafka
        pillion_broker_memory
        pillion_broker_mqtt
        pillion_broker_postgresql
        pillion_broker_rabbitmq
        pillion_broker_redis
        pillion_broker_sqlite
        pillion_kubernetes
        pillion_ledger_postgresql
        pillion_ledger_redis
        pillion_ledger_sqlite)
