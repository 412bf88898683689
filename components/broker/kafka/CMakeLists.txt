# librdkafka and libcurl are loaded on demand, so only their headers are needed here.
pkg_check_modules(RDKAFKA REQUIRED rdkafka>=2.0)
pkg_check_modules(CURL REQUIRED libcurl>=7.77)
pkg_check_modules(RE2 REQUIRED IMPORTED_TARGET re2)

pillion_library(pillion_broker_kafka
  SOURCES client.cpp feed.cpp kafka.cpp library.cpp member.cpp note.cpp oidc.cpp options.cpp
          producer.cpp record.cpp
  USES pillion_broker
  HIDES pillion_cloudevents PkgConfig::RE2)
target_include_directories(pillion_broker_kafka SYSTEM
  PRIVATE ${RDKAFKA_INCLUDE_DIRS} ${CURL_INCLUDE_DIRS})
