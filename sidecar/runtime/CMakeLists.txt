pillion_library(pillion_runtime
  SOURCES components.cpp drivers.cpp program.cpp reloader.cpp servers.cpp sidecar.cpp signals.cpp
  HIDES pillion_api pillion_invoke pillion_outbox pillion_pluggable OpenSSL::Crypto
        pillion_blob_http
        pillion_brokers
        pillion_kubernetes
        pillion_ledger_postgresql
        pillion_ledger_redis
        pillion_ledger_sqlite)
