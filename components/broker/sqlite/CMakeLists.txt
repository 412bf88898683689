pillion_library(pillion_broker_sqlite
  SOURCES consumer.cpp groups.cpp retention.cpp sqlite.cpp topics.cpp
  USES pillion_broker
  HIDES pillion_ledger_sqlite pillion_sqlite)
