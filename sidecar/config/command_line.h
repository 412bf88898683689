#pragma once

#include <span>
#include <string>
#include <string_view>

#include "components/base/result.h"
#include "components/base/settings.h"
#include "sidecar/config/flags.h"

namespace pillion::config {

struct Flag {
  std::string_view name;
  std::string_view value;  // empty for a switch; ends in "..." for a list
  std::string_view help;
};

struct FlagGroup {
  std::string_view title;  // empty for those that are accepted and not listed
  std::span<const Flag> flags;
};

// Every flag of the sidecar, and the part of --help that lists them.
std::span<const FlagGroup> flag_groups();
std::string flag_help();

// The flags that were given, as settings with keys such as "--app-id". Of a repeated flag the last
// value counts, but those of a list are joined by commas. --help, an unknown flag and a missing
// value each give an Exit.
Result<Settings, Exit> read_command_line(std::span<const std::string> arguments);

}  // namespace pillion::config
