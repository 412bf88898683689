find_package(CLI11 REQUIRED)

pillion_library(pillion_tally SOURCES payload.cpp tally.cpp USES pillion_base)
pillion_test(tally_test SOURCES tally_test.cpp USES pillion_tally pillion_cloudevents)

add_executable(pillion_load load.cpp main.cpp options.cpp publisher.cpp subscriber.cpp)
target_link_libraries(pillion_load
  PRIVATE pillion_tally pillion_cloudevents pillion_net pillion_proto CLI11::CLI11)
