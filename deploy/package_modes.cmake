# CPack makes folders with the umask of whoever runs it, and a package would keep those modes.
execute_process(COMMAND chmod -R go-w,a+rX ${CPACK_TEMPORARY_DIRECTORY} COMMAND_ERROR_IS_FATAL ANY)
