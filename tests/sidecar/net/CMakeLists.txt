pillion_test(net_test
  SOURCES budget_test.cpp grpc_test.cpp http_test.cpp syntax_test.cpp
  USES pillion_net pillion_test_support)
