find_package(CLI11 REQUIRED)
pkg_check_modules(LIBYAML REQUIRED IMPORTED_TARGET yaml-0.1)

pillion_library(pillion_config
  SOURCES cluster.cpp command_line.cpp component.cpp component_reader.cpp component_resolver.cpp
          configuration.cpp configuration_reader.cpp document.cpp doubts.cpp environment.cpp field.cpp
          flags.cpp folder_watcher.cpp plain_scalar.cpp resiliency.cpp resiliency_reader.cpp
          resources.cpp subscription.cpp text_file.cpp topic_scopes.cpp tracing_reader.cpp
          version.cpp yaml_parser.cpp
  USES pillion_base pillion_async
  HIDES pillion_cloudevents pillion_secrets CLI11::CLI11 PkgConfig::LIBYAML)
set_source_files_properties(version.cpp PROPERTIES
  COMPILE_DEFINITIONS PILLION_VERSION="${PROJECT_VERSION}")
