pillion_library(pillion_broker_mqtt
  SOURCES annex.cpp format.cpp link.cpp mqtt.cpp packet.cpp session.cpp
  USES pillion_broker
  HIDES pillion_cloudevents)
