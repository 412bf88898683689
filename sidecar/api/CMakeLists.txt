pillion_library(pillion_api
  SOURCES backend.cpp browser_guard.cpp cors.cpp errors.cpp fields.cpp grpc_api.cpp grpc_publish.cpp
          grpc_stream.cpp http_admin.cpp http_api.cpp http_console.cpp http_publish.cpp
          http_pull.cpp http_status.cpp http_tail.cpp invoke.cpp metadata.cpp pull_json.cpp
  USES pillion_delivery pillion_net pillion_pull pillion_tail
  HIDES pillion_console pillion_invoke pillion_proto OpenSSL::Crypto)
