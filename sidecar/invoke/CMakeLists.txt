pillion_library(pillion_invoke SOURCES directory.cpp invoker.cpp USES pillion_app)
