pillion_library(pillion_delivery
  SOURCES clerk.cpp controls.cpp courier.cpp dead_letters.cpp dispatcher.cpp filters.cpp grants.cpp guards.cpp
          key_order.cpp parcel.cpp plan.cpp shift.cpp subscription.cpp subscriptions.cpp terms.cpp
          window.cpp
  USES pillion_publish)
