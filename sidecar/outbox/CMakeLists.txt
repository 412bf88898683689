add_library(pillion_outbox INTERFACE)
