pillion_test(ledger_sqlite_test
  SOURCES sqlite_test.cpp
  USES pillion_ledger_sqlite pillion_sqlite pillion_ledger_contract)
