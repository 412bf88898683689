# What `cmake --install` installs, and the .deb and the tarball that `cpack` makes of it.
include(GNUInstallDirs)

install(TARGETS pillion)
install(FILES systemd/pillion@.service DESTINATION lib/systemd/system)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC)
# In the checkout's layout, so that the links in the docs hold.
install(DIRECTORY compose examples kubernetes prometheus systemd
        DESTINATION ${CMAKE_INSTALL_DOCDIR}/deploy PATTERN __pycache__ EXCLUDE)

# Installs what `pillion ARGUMENT...` prints, under the data folder. It is asked at install time,
# so that building the one target is enough.
function(install_output file)
  set(output ${CMAKE_CURRENT_BINARY_DIR}/${file})
  cmake_path(GET file PARENT_PATH folder)
  file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/${folder})
  list(JOIN ARGN " " arguments)
  install(CODE "
    file(REMOVE \"${output}\")  # an earlier install may have left it to root
    execute_process(COMMAND \"$<TARGET_FILE:pillion>\" ${arguments}
                    OUTPUT_FILE \"${output}\" COMMAND_ERROR_IS_FATAL ANY)")
  install(FILES ${output} DESTINATION ${CMAKE_INSTALL_DATADIR}/${folder})
endfunction()

install_output(man/man1/pillion.1 man)
install_output(bash-completion/completions/pillion completion bash)
install_output(zsh/vendor-completions/_pillion completion zsh)
install_output(fish/vendor_completions.d/pillion.fish completion fish)

# dpkg-shlibdeps finds the libraries that are linked. These are the ones that are not.
execute_process(COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/driver-libraries.sh COMMAND cut -d " " -f 2
                OUTPUT_VARIABLE driver_packages COMMAND_ERROR_IS_FATAL ANY)
string(REPLACE "\n" ", " driver_packages "${driver_packages}")
set(CPACK_DEBIAN_PACKAGE_DEPENDS "${driver_packages}ca-certificates, tzdata")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)

set(CPACK_GENERATOR DEB TGZ)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_PACKAGE_FILE_NAME pillion-${PROJECT_VERSION}-linux-${CMAKE_SYSTEM_PROCESSOR})
set(CPACK_PACKAGE_CONTACT pillion)
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "publish and subscribe sidecar that replaces daprd")
set(CPACK_PACKAGE_DESCRIPTION
    "Apps keep their Dapr SDK and component YAML, and gain order per key, dead
letters with redrive, delays, filters, a pull API and an outbox.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_SOURCE_DIR}/package_modes.cmake)
include(CPack)
