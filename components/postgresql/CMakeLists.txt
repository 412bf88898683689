# Only the header of libpq is needed here: the library is loaded when a component asks for it.
find_path(LIBPQ_INCLUDE_DIR libpq-fe.h PATH_SUFFIXES postgresql REQUIRED)

foreach(part tables broker ledger)
  file(READ ${part}.sql ${part}_sql)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${part}.sql)
endforeach()
configure_file(schema.h.in ${PROJECT_BINARY_DIR}/generated/components/postgresql/schema.h @ONLY)

pillion_library(pillion_postgresql
  SOURCES connection.cpp server.cpp store.cpp values.cpp
  USES pillion_async
  HIDES OpenSSL::SSL Threads::Threads)
target_include_directories(pillion_postgresql SYSTEM PRIVATE
  ${LIBPQ_INCLUDE_DIR} ${PROJECT_BINARY_DIR}/generated)
