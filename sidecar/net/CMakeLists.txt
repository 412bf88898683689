pkg_check_modules(NGHTTP2 REQUIRED IMPORTED_TARGET libnghttp2)

pillion_library(pillion_net
  SOURCES headers.cpp url.cpp
  USES pillion_async
  HIDES pillion_cloudevents PkgConfig::NGHTTP2)
