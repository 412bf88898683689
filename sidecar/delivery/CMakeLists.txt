pillion_library(pillion_delivery
  SOURCES courier.cpp dead_letter.cpp dispatcher.cpp parcel.cpp plan.cpp subscription.cpp subscriptions.cpp
          window.cpp
  USES pillion_publish)
