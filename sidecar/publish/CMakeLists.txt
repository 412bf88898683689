pillion_library(pillion_publish
  SOURCES options.cpp publisher.cpp pubsub.cpp
  USES pillion_broker pillion_cloudevents pillion_resilience)
