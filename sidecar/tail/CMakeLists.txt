pillion_library(pillion_tail SOURCES tap.cpp taps.cpp USES pillion_publish)
