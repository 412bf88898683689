pillion_library(pillion_outbox
  SOURCES relay.cpp relays.cpp sender.cpp
  USES pillion_publish pillion_outbox_databases)
