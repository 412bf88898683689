pillion_test(net_test
  SOURCES grpc_test.cpp http_test.cpp syntax_test.cpp
  USES pillion_net pillion_test_support)
