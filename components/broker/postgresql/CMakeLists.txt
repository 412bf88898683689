pillion_library(pillion_broker_postgresql
  SOURCES consumer.cpp postgresql.cpp
  USES pillion_broker pillion_postgresql
  HIDES pillion_ledger_postgresql)
