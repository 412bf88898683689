pillion_library(pillion_broker_rabbitmq
  SOURCES codec.cpp connection.cpp consumer.cpp layout.cpp options.cpp publisher.cpp rabbitmq.cpp
  USES pillion_broker)
