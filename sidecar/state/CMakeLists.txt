pillion_library(pillion_state SOURCES lease.cpp name.cpp shelf.cpp USES pillion_ledger)
