pillion_library(pillion_resilience
  SOURCES circuit_breaker.cpp policy.cpp
  USES pillion_async pillion_config pillion_expr pillion_telemetry)
