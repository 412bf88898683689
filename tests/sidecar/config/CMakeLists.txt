pillion_test(config_test
  SOURCES configuration_test.cpp flags_test.cpp folder_watcher_test.cpp resources_test.cpp
          yaml_test.cpp
  USES pillion_config pillion_test_support)
