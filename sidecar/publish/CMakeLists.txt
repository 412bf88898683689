pillion_library(pillion_publish
  SOURCES claim_check.cpp delays.cpp drafter.cpp duplicates.cpp options.cpp
          publisher.cpp pubsub.cpp test_log.cpp topics.cpp
  USES pillion_blob pillion_broker pillion_cloudevents pillion_net pillion_resilience pillion_state)
