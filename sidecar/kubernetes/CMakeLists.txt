pillion_protos(pillion_kubernetes_proto operator.proto sentry.proto)

pillion_library(pillion_kubernetes
  SOURCES channel.cpp manifest.cpp operator.cpp sentry.cpp spiffe.cpp
  USES pillion_config
  HIDES pillion_cloudevents pillion_kubernetes_proto pillion_net OpenSSL::SSL)
