#pragma once

#include "sidecar/config/configuration.h"
#include "sidecar/config/document.h"

namespace pillion::config {

// Reads a Configuration that no file holds. A null `root` gives the defaults.
Result<Configuration> read_configuration(const Node& root, const Environment& environment);

}  // namespace pillion::config
