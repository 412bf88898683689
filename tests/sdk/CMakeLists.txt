foreach(language python javascript go java)
  add_test(NAME sdk_${language} COMMAND ${PILLION_PYTHON} -m pytest --language ${language}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(sdk_${language} PROPERTIES
    LABELS sdk TIMEOUT 900 ENVIRONMENT PILLION=$<TARGET_FILE:pillion>)
endforeach()
