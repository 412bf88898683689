#pragma once

#include <span>

#include "components/base/result.h"
#include "sidecar/config/configuration.h"
#include "sidecar/telemetry/registry.h"

namespace pillion::telemetry {

// Compiles metrics.rules. They apply in order, each to the result of the one before. A metric may
// be named without its "dapr_", and a replacement names a group as in Go: $1, ${1} or ${name}.
Result<Family::Rewrite> compile_rules(std::span<const config::Metrics::Rule> rules);

}  // namespace pillion::telemetry
