pillion_library(pillion_broker_jetstream
  SOURCES catalog.cpp client.cpp consumer.cpp format.cpp hand.cpp jetstream.cpp login.cpp nkey.cpp
          protocol.cpp publish.cpp
  USES pillion_broker
  HIDES pillion_cloudevents OpenSSL::Crypto)
