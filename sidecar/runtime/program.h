#pragma once

#include <span>
#include <string>

namespace pillion::runtime {

// Is the sidecar that daprd's flags describe, and gives the exit code.
int run_program(std::span<const std::string> arguments);

}  // namespace pillion::runtime
