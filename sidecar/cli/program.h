#pragma once

#include <span>
#include <string>
#include <string_view>

namespace pillion::cli {

// Carries out the command that `arguments` begin with or, with none, is the sidecar. Gives the
// exit code. `name` is what the program was called.
int run_program(std::string_view name, std::span<const std::string> arguments);

}  // namespace pillion::cli
