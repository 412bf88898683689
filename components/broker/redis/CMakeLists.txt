pillion_library(pillion_broker_redis
  SOURCES consumer.cpp entry.cpp fetcher.cpp group.cpp inbox.cpp janitor.cpp leases.cpp
          notices.cpp reclaimer.cpp redis.cpp sequencer.cpp
  USES pillion_broker
  HIDES pillion_redis pillion_ledger_redis pillion_cloudevents)
