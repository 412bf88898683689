cmake_minimum_required(VERSION 3.25)

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()

project(pillion VERSION 0.1.0 LANGUAGES CXX)

option(PILLION_TESTS "Build the tests and the benchmark" OFF)
set(PILLION_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
# Assertions state our own invariants and cost little, so a release keeps them.
set(CMAKE_CXX_FLAGS_RELEASE "-O2")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# Compiling each folder as one file halves a clean build, and lets the compiler inline within it.
# So a private name must be unique in its folder. Turn it off to rebuild single files faster.
option(CMAKE_UNITY_BUILD "Compile each folder as one file" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

add_compile_options(
  -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wnon-virtual-dtor -Werror
  -Wno-missing-field-initializers  # designated initializers leave out defaults on purpose
  -ffile-prefix-map=${PROJECT_SOURCE_DIR}/=
  -ffunction-sections -fdata-sections -fno-plt)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # g++ 12 raises these falsely inside std::string and std::optional (GCC bugs 105329, 80635).
  add_compile_options(-Wno-restrict -Wno-maybe-uninitialized)
  # This one takes every included source of a unity build for a header.
  add_compile_options(-Wno-subobject-linkage)
endif()
add_link_options(LINKER:--gc-sections LINKER:--as-needed)

# Hardening. The checks that FORTIFY_SOURCE adds need the optimiser.
string(APPEND CMAKE_CXX_FLAGS " -fPIE")
string(APPEND CMAKE_EXE_LINKER_FLAGS " -pie")
add_compile_options(-fstack-protector-strong -fstack-clash-protection -D_GLIBCXX_ASSERTIONS)
add_link_options(LINKER:-z,relro,-z,now,-z,noexecstack)
if(NOT PILLION_SANITIZE)
  string(APPEND CMAKE_CXX_FLAGS_RELEASE " -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=3")
endif()
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  add_compile_options(-fcf-protection)
elseif(CMAKE_SYSTEM_PROCESSOR STREQUAL "aarch64")
  add_compile_options(-mbranch-protection=standard)
endif()

find_program(MOLD mold)
if(MOLD)
  add_link_options(-fuse-ld=mold)
endif()
if(PILLION_SANITIZE)
  add_compile_options(-fsanitize=${PILLION_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -O0 -g1)
  add_link_options(-fsanitize=${PILLION_SANITIZE})
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Inline checks at every use of a pointer would add over half to the build's time. So ASan's
    # are calls, and UBSan's are left to the fuzzers, which clang builds.
    add_compile_options(--param=asan-instrumentation-with-call-threshold=0
      -fno-sanitize=null,nonnull-attribute,alignment,vptr,pointer-overflow,object-size)
  endif()
endif()

find_package(Boost 1.81 REQUIRED)
find_package(fmt REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(Protobuf REQUIRED)
find_package(Threads REQUIRED)

# One target per folder, so that an include against the layering fails to link.
# USES are the targets that its headers need; HIDES those that only its sources need.
function(pillion_library name)
  cmake_parse_arguments(ARG "" "" "SOURCES;USES;HIDES" ${ARGN})
  add_library(${name} STATIC ${ARG_SOURCES})
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(${name} PUBLIC ${ARG_USES} PRIVATE ${ARG_HIDES})
endfunction()

# The messages of the given .proto files, included as "<folder>/<name>.pb.h".
function(pillion_protos name)
  set(generated ${PROJECT_BINARY_DIR}/generated)
  file(MAKE_DIRECTORY ${generated})
  add_library(${name} STATIC)
  foreach(file ${ARGN})
    file(RELATIVE_PATH proto ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR}/${file})
    string(REGEX REPLACE "proto$" "pb" stem ${generated}/${proto})
    add_custom_command(OUTPUT ${stem}.cc ${stem}.h DEPENDS ${ARGN}
      COMMAND protobuf::protoc -I ${PROJECT_SOURCE_DIR} --cpp_out ${generated} ${proto})
    target_sources(${name} PRIVATE ${stem}.cc)
  endforeach()
  target_compile_options(${name} PRIVATE -w)
  target_include_directories(${name} SYSTEM PUBLIC ${generated})
  target_link_libraries(${name} PUBLIC protobuf::libprotobuf-lite)
endfunction()

add_subdirectory(cloudevents)
add_subdirectory(components)
add_subdirectory(sidecar)
add_subdirectory(deploy)

if(PILLION_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
