add_test(NAME deploy COMMAND ${PILLION_PYTHON} -m pytest
         WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(deploy PROPERTIES
  LABELS release TIMEOUT 900
  ENVIRONMENT "PILLION=$<TARGET_FILE:pillion>;TMPDIR=/tmp")  # its sandbox hides /dev/shm
