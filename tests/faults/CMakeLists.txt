add_library(clock_shift MODULE clock_shift.cpp)

function(pillion_faults name)
  add_test(NAME faults_${name} COMMAND ${PILLION_PYTHON} ${ARGN}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(faults_${name} PROPERTIES LABELS "faults;release" TIMEOUT 900
    ENVIRONMENT "PILLION=$<TARGET_FILE:pillion>;PILLION_PEER=${PILLION_PEER}")
endfunction()

pillion_faults(runner -m pytest --ignore test_peer.py)
pillion_faults(campaign run.py --broker sqlite redis postgresql jetstream mqtt --faults 8 --long 0.1)
set_tests_properties(faults_campaign PROPERTIES COST 120 PROCESSORS 4)
if(PILLION_PEER)
  pillion_faults(peer -m pytest test_peer.py)
endif()
