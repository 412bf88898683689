pillion_library(pillion_check
  SOURCES check.cpp input.cpp rehearsal.cpp report.cpp secrets.cpp
  USES pillion_config
  HIDES pillion_delivery pillion_outbox pillion_pull pillion_runtime)
