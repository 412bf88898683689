pillion_test(blob_test
  SOURCES blob_test.cpp
  USES pillion_blob_http pillion_publish pillion_test_support)
target_compile_definitions(blob_test PRIVATE SERVE="${CMAKE_CURRENT_SOURCE_DIR}/serve.sh")
