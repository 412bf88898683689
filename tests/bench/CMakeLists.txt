find_package(CLI11 REQUIRED)

pillion_library(pillion_tally SOURCES payload.cpp tally.cpp USES pillion_base)
pillion_test(tally_test SOURCES tally_test.cpp USES pillion_tally pillion_cloudevents)

add_executable(pillion_load load.cpp main.cpp options.cpp publisher.cpp puller.cpp subscriber.cpp)
target_link_libraries(pillion_load
  PRIVATE pillion_tally pillion_cloudevents pillion_net pillion_proto CLI11::CLI11)

add_executable(pillion_relay relay.cpp)

# Keeps the benchmark working: it fails unless every message is counted, and judges no time.
find_package(Python3 3.11 REQUIRED)
add_test(NAME bench_smoke
  COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/run.py --runs 1 --seconds 0.15
          --sidecar $<TARGET_FILE:pillion> --load $<TARGET_FILE:pillion_load> --json smoke.json
          --relay $<TARGET_FILE:pillion_relay> --plot smoke.svg
          --only redis redis-paced redis-ordered grpc-publish grpc-delivery in-memory sqlite pull
                 bulk 10-subscriptions)
set_tests_properties(bench_smoke PROPERTIES LABELS "e2e;release" TIMEOUT 300)
