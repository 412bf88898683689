pillion_test(ledger_redis_test
  SOURCES ledger_test.cpp
  USES pillion_ledger_redis pillion_test_redis pillion_ledger_contract)
