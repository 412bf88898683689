pillion_test(telemetry_test
  SOURCES export_test.cpp logging_test.cpp metrics_test.cpp tracing_test.cpp
  USES pillion_telemetry pillion_cloudevents pillion_net pillion_otlp pillion_test_support)
