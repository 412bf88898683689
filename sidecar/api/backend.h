#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "sidecar/config/configuration.h"
#include "sidecar/config/environment.h"
#include "sidecar/config/flags.h"
#include "sidecar/config/resources.h"
#include "sidecar/delivery/subscriptions.h"
#include "sidecar/net/headers.h"
#include "sidecar/publish/publisher.h"
#include "sidecar/tail/taps.h"
#include "sidecar/telemetry/call.h"

namespace pillion::invoke {
class Invoker;
}

namespace pillion::pull {
class Service;
}

namespace pillion::api {

// The sidecar as its APIs see it, and what they do alike. The references follow a reload.
struct Backend {
  const config::Flags& flags;
  const config::Environment& environment;
  const config::Configuration& configuration;
  const config::Resources& resources;
  telemetry::Metrics& metrics;
  telemetry::Tracer& tracer;
  const publish::Pubsubs& pubsubs;
  publish::Publisher& publisher;
  delivery::Subscriptions& subscriptions;
  pull::Service& pull;
  invoke::Invoker& invoker;
  std::function<void(bool force)> shut_down;

  bool can_publish = false;  // the brokers have been reached
  bool ready = false;        // and so has the app
  Latch closing;             // the servers are about to drain
  Metadata extended;         // what callers have set through the metadata API
  tail::Taps taps;

  // Whether a caller with this token may pass. It takes as long wherever the token differs.
  [[nodiscard]] bool admits(std::string_view token) const;

  Status set_extended(std::string_view key, std::string_view value);

  // Gives a finished call to the metrics, the API log and its span.
  void record(const telemetry::Call& call, telemetry::Span& span) const;
};

// The header of a successful single publish, percent-encoded if it must be.
void add_message_id(net::Headers& headers, std::string_view id);

}  // namespace pillion::api
