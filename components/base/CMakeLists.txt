pillion_library(pillion_base
  SOURCES backoff.cpp duration.cpp log.cpp random.cpp remark.cpp settings.cpp shared_library.cpp
          text.cpp
  USES fmt::fmt)
