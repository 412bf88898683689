#pragma once

#include <span>

#include "sidecar/cli/app_plan.h"
#include "sidecar/cli/command.h"

namespace pillion::cli {

// Starts the sidecars and then the apps, and ends when all of them have. An app gets
// `stop_timeout` to end after its signal. The code is that of the first app that failed.
Task<Outcome> supervise(std::span<const AppPlan> plans, const config::Environment& environment,
                        Duration stop_timeout);

}  // namespace pillion::cli
