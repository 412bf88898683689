pillion_protos(pillion_pluggable_proto pubsub.proto)

pillion_library(pillion_pluggable
  SOURCES consumer.cpp link.cpp pluggable.cpp
  USES pillion_broker
  HIDES pillion_cloudevents pillion_net pillion_pluggable_proto)
