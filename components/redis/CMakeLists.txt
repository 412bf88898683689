pkg_check_modules(hiredis REQUIRED IMPORTED_TARGET hiredis)

pillion_library(pillion_redis
  SOURCES client.cpp connection.cpp pipeline.cpp protocol.cpp server.cpp topology.cpp
  USES pillion_async
  HIDES PkgConfig::hiredis)
