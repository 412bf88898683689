pillion_library(pillion_broker_sqlite
  SOURCES clock.cpp consumer.cpp groups.cpp retention.cpp schema.cpp sqlite.cpp topics.cpp
  USES pillion_broker
  HIDES pillion_sqlite)
