#pragma once

#include <set>
#include <span>
#include <string>
#include <vector>

#include "components/base/result.h"
#include "sidecar/check/report.h"
#include "sidecar/config/environment.h"

namespace pillion::check {

// Judges the resources in `paths`, which are files and folders, as the sidecars of `apps` would; if
// none is given, as those of all the apps that their scopes name. It connects to nothing and
// creates nothing. It needs a Loop, and takes the log for itself.
Result<std::vector<Resource>> examine(std::span<const std::string> paths,
                                      std::set<std::string> apps,
                                      const config::Environment& environment);

}  // namespace pillion::check
