#pragma once

#include <cstddef>
#include <string_view>

#include "components/base/duration.h"
#include "sidecar/config/configuration.h"

namespace pillion::telemetry {

// A finished call, to the sidecar or to the app. Describe it once and hand it to the log, the
// metrics and the span. None of them keeps a view.
struct Call {
  config::Protocol protocol = config::Protocol::kHttp;
  std::string_view verb;  // "POST"; empty for gRPC
  std::string_view path;  // without the query; for gRPC, "/package.Service/Method"
  int code = 0;           // the HTTP or gRPC status
  Duration elapsed{};
  std::size_t request_bytes = 0;
  std::size_t response_bytes = 0;

  std::string_view error;       // the message of a gRPC status that is not OK
  std::string_view topic;       // if it publishes
  std::string_view endpoint;    // the name of the HTTP route that matched, as "PublishEvent"
  std::string_view user_agent;  // the caller's
  bool health_check = false;

  [[nodiscard]] bool is_http() const { return protocol == config::Protocol::kHttp; }
};

}  // namespace pillion::telemetry
