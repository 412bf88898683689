# Only the header of nats.c is needed here: the library is loaded when a component asks for it.
find_path(NATS_INCLUDE_DIR nats/nats.h REQUIRED)

pillion_library(pillion_broker_jetstream
  SOURCES catalog.cpp client.cpp consumer.cpp format.cpp hand.cpp jetstream.cpp publish.cpp
          wire.cpp
  USES pillion_broker
  HIDES pillion_cloudevents)
target_include_directories(pillion_broker_jetstream SYSTEM PRIVATE ${NATS_INCLUDE_DIR})
