pillion_library(pillion_secrets
  SOURCES env_store.cpp file_store.cpp
  USES pillion_base
  HIDES pillion_cloudevents)
