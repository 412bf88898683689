pillion_library(pillion_api
  SOURCES backend.cpp cors.cpp errors.cpp grpc_api.cpp grpc_publish.cpp grpc_stream.cpp http_api.cpp
          http_publish.cpp http_status.cpp metadata.cpp
  USES pillion_delivery pillion_net
  HIDES pillion_app pillion_proto OpenSSL::Crypto)
