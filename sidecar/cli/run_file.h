#pragma once

#include <string>
#include <vector>

#include "components/base/result.h"
#include "sidecar/cli/app_plan.h"

namespace pillion::cli {

// The apps of Dapr's multi-app file, with absolute paths. `path` is the file, a folder that has a
// dapr.yaml, or "-" for standard input.
Result<std::vector<AppPlan>> read_run_file(std::string path, const config::Environment& environment,
                                           std::vector<std::string>& warnings);

}  // namespace pillion::cli
