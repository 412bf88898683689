# It replaces the C library's file calls, so it is a program of its own.
pillion_test(sqlite_faults_test
  SOURCES disk.cpp faults_test.cpp replay.cpp workload.cpp
  USES pillion_broker_sqlite pillion_sqlite pillion_test_support)
set_tests_properties(sqlite_faults_test PROPERTIES LABELS "unit;release" TIMEOUT 900)
