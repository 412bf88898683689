pillion_library(pillion_cloudevents
  SOURCES base64.cpp json.cpp json_writer.cpp timestamp.cpp utf8.cpp)
