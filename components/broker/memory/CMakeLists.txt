pillion_library(pillion_broker_memory SOURCES memory.cpp USES pillion_broker)
