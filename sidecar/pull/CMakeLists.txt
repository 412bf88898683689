pillion_library(pillion_pull
  SOURCES context.cpp intake.cpp message.cpp records.cpp service.cpp settings.cpp stock.cpp
          subscription.cpp
  USES pillion_delivery)
