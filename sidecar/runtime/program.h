#pragma once

#include <span>
#include <string>

namespace pillion::runtime {

// Does what the command line says, and gives the exit code.
int run_program(std::span<const std::string> arguments);

}  // namespace pillion::runtime
