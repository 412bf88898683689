#pragma once

#include <string>
#include <string_view>

#include "sidecar/cli/command.h"

namespace pillion::cli {

// "pillion tail [OPTION...] TOPIC"
std::string synopsis(const Command& command);
// "-a, --app-id ID"
std::string spelling(const Option& option);

std::string program_help();
// Of the commands whose name starts with that word.
std::string group_help(std::string_view group);
std::string command_help(const Command& command);

}  // namespace pillion::cli
