pkg_check_modules(NGHTTP2 REQUIRED IMPORTED_TARGET libnghttp2)

pillion_library(pillion_net
  SOURCES acceptor.cpp budget.cpp grpc_client.cpp grpc_server.cpp grpc_wire.cpp h2c.cpp headers.cpp
          http1_client.cpp http1_parser.cpp http2_callbacks.cpp http2_channel.cpp http2_client.cpp
          http2_server.cpp http2_session.cpp http2_stream.cpp http_server.cpp url.cpp
  USES pillion_async
  HIDES pillion_cloudevents PkgConfig::NGHTTP2)
# It turns Boost's assertions off, which must not reach the others.
set_source_files_properties(http1_parser.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
