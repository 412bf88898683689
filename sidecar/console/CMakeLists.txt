# The page and its assets become string literals, each named by its path from here.
file(GLOB files RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS index.html assets/*)
foreach(file ${files})
  file(READ ${file} content)
  string(APPEND entries "{\"${file}\", R\"console(${content})console\"},\n")
endforeach()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
configure_file(embedded.h.in ${PROJECT_BINARY_DIR}/generated/sidecar/console/embedded.h @ONLY)

pillion_library(pillion_console SOURCES files.cpp)
target_include_directories(pillion_console SYSTEM PRIVATE ${PROJECT_BINARY_DIR}/generated)
