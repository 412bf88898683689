pillion_library(pillion_ledger_redis
  SOURCES redis.cpp
  USES pillion_ledger
  HIDES pillion_redis)
