pkg_check_modules(RE2 REQUIRED IMPORTED_TARGET re2)

pillion_protos(pillion_otlp otlp.proto)

pillion_library(pillion_telemetry
  SOURCES catalog.cpp exporter.cpp http_labels.cpp label_rules.cpp logging.cpp metrics.cpp otlp.cpp
          outlet.cpp process_metrics.cpp pubsub_metrics.cpp registry.cpp span_queue.cpp
          trace_context.cpp tracer.cpp zipkin.cpp
  USES pillion_async pillion_config
  HIDES pillion_cloudevents pillion_net pillion_otlp PkgConfig::RE2)
