#pragma once

#include <span>
#include <string>

#include "components/base/result.h"
#include "components/base/settings.h"
#include "sidecar/config/flags.h"

namespace pillion::config {

// The flags that were given, as settings with keys such as "--app-id". Of a repeated flag the last
// value counts, but those of a list are joined by commas. --help, an unknown flag and a missing
// value each give an Exit.
Result<Settings, Exit> read_command_line(std::span<const std::string> arguments);

}  // namespace pillion::config
