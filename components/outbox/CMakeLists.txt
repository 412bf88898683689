# Only the header of libmariadb is needed here: the library is loaded when a component asks for it.
find_path(MARIADB_INCLUDE_DIR mysql.h PATH_SUFFIXES mariadb REQUIRED)
find_package(SQLite3 3.40 REQUIRED)

pillion_library(pillion_outbox_databases
  SOURCES dsn.cpp mysql.cpp postgresql.cpp sqlite.cpp table.cpp
  USES pillion_async
  HIDES pillion_postgresql SQLite::SQLite3 Threads::Threads)
target_include_directories(pillion_outbox_databases SYSTEM PRIVATE ${MARIADB_INCLUDE_DIR})
