#pragma once

#include "sidecar/config/configuration.h"
#include "sidecar/config/field.h"

namespace pillion::config {

// A Configuration's spec.tracing, and the OTEL_ variables that stand in for it. A fault of `field`
// is noted as usual; the error is that of a variable.
Result<Tracing> read_tracing(const Field& field, const Environment& environment);

}  // namespace pillion::config
