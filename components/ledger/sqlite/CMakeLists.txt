pillion_library(pillion_ledger_sqlite
  SOURCES sqlite.cpp tables.cpp
  USES pillion_ledger
  HIDES pillion_sqlite)
