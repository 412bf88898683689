#pragma once

#include <string>

namespace pillion::telemetry {

// The process_ metrics as they are now, in Prometheus's text format. Those that come from /proc
// are left out where it cannot be read.
std::string render_process_metrics();

}  // namespace pillion::telemetry
