pillion_library(pillion_ledger_postgresql
  SOURCES postgresql.cpp
  USES pillion_ledger pillion_postgresql)
