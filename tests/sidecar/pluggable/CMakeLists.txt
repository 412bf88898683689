pillion_test(pluggable_test
  SOURCES pluggable_test.cpp
  USES pillion_pluggable pillion_pluggable_proto pillion_net pillion_broker_contract)
