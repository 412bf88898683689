# They cap and measure memory, which the sanitizers multiply.
foreach(name limits scale slow)
  add_test(NAME load_${name} COMMAND ${PILLION_PYTHON} -m pytest test_${name}.py
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(load_${name} PROPERTIES
    LABELS "load;release" TIMEOUT 900 ENVIRONMENT PILLION=$<TARGET_FILE:pillion>)
endforeach()
