add_subdirectory(config)
add_subdirectory(expr)
add_subdirectory(net)
add_subdirectory(telemetry)
