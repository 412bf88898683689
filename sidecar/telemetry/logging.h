#pragma once

#include <string>

#include "components/base/log.h"
#include "components/base/result.h"
#include "sidecar/config/configuration.h"
#include "sidecar/telemetry/call.h"

namespace pillion::telemetry {

struct LogOptions {
  log::Level level = log::Level::kInfo;
  bool json = false;
  std::string file;  // appended to; empty means standard output
  std::string app_id;
  std::string version;
};

// Sends all logging to the destination of `options`, in daprd's formats, one write per record.
// It never waits for a reader: see Outlet. The process ignores SIGPIPE from here on.
// On an error, the sink stays what it was.
Status install_logging(const LogOptions& options);

// Logs a call to the sidecar if `settings` asks for it. Over HTTP, only a call with an `endpoint`
// is logged.
void log_api_call(const config::ApiLogging& settings, const Call& call);

}  // namespace pillion::telemetry
