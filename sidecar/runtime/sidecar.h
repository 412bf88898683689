#pragma once

#include "components/async/task.h"
#include "components/base/result.h"
#include "sidecar/config/environment.h"
#include "sidecar/config/flags.h"

namespace pillion::runtime {

// The whole life of a sidecar, from reading its resources to the end of its shutdown.
Task<Status> run_sidecar(const config::Flags& flags, const config::Environment& environment);

}  // namespace pillion::runtime
