pillion_library(pillion_cloudevents
  SOURCES base64.cpp content_type.cpp encoding.cpp envelope.cpp event.cpp json.cpp json_checker.cpp
          json_slips.cpp json_writer.cpp timestamp.cpp utf8.cpp)
