#pragma once

#include <span>
#include <string>

#include "components/base/result.h"
#include "sidecar/cli/command.h"

namespace pillion::cli {

// Reads what follows a command's name. The operands are not counted if --help is there.
Result<Call> read_arguments(const Command& command, std::span<const std::string> words);

}  // namespace pillion::cli
