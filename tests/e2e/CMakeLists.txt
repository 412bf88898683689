set(PILLION_PYTHON ${PROJECT_SOURCE_DIR}/build/venv/bin/python
    CACHE FILEPATH "A Python that has tests/requirements.txt; tests/venv.sh makes it")

function(pillion_e2e name)
  add_test(NAME e2e_${name} COMMAND ${PILLION_PYTHON} -m pytest ${ARGN}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(e2e_${name} PROPERTIES
    LABELS e2e TIMEOUT 900 ENVIRONMENT PILLION=$<TARGET_FILE:pillion>)
endfunction()

# The cases in durable/ run once for each broker, so that its server starts once.
file(GLOB brokers CONFIGURE_DEPENDS brokers/[a-z]*.py)
foreach(file ${brokers})
  cmake_path(GET file STEM broker)
  pillion_e2e(on_${broker} durable --broker ${broker})
  set_tests_properties(e2e_on_${broker} PROPERTIES COST 100)  # the longest start first
endforeach()
# Starting a JVM or an Erlang VM takes a core of its own.
set_tests_properties(e2e_on_kafka e2e_on_rabbitmq PROPERTIES PROCESSORS 2)

set(PILLION_PEER "" CACHE FILEPATH "daprd, for the tests that run it beside pillion")
if(PILLION_PEER)
  foreach(broker jetstream kafka rabbitmq redis)
    pillion_e2e(mixed_${broker} mixed/test_${broker}.py --broker ${broker})
    set_property(TEST e2e_mixed_${broker} APPEND PROPERTY ENVIRONMENT PILLION_PEER=${PILLION_PEER})
  endforeach()
endif()

file(GLOB files CONFIGURE_DEPENDS test_*.py)
foreach(file ${files})
  string(REGEX REPLACE ".*/test_(.*)\\.py" "\\1" name ${file})
  pillion_e2e(${name} ${file})
endforeach()
set_property(TEST e2e_console APPEND PROPERTY LABELS release)  # one run of the browser is enough

add_test(NAME e2e_quickstart COMMAND ${PILLION_PYTHON}
         ${PROJECT_SOURCE_DIR}/deploy/examples/quickstart/demo.py $<TARGET_FILE:pillion>)
set_tests_properties(e2e_quickstart PROPERTIES LABELS e2e)
