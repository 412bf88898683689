pillion_library(pillion_blob_http
  SOURCES azure.cpp http_store.cpp s3.cpp
  USES pillion_blob pillion_net
  HIDES pillion_cloudevents)
