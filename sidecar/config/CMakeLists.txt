pillion_library(pillion_config
  SOURCES version.cpp
  USES pillion_base pillion_async)
set_source_files_properties(version.cpp PROPERTIES
  COMPILE_DEFINITIONS PILLION_VERSION="${PROJECT_VERSION}")
