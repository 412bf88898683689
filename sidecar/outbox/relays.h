#pragma once

#include "sidecar/config/resources.h"
#include "sidecar/publish/publisher.h"

namespace pillion::outbox {

// The relays of all `outbox.*` components.
class Relays {
 public:
  Relays(const config::Flags& /*flags*/, publish::Publisher& /*publisher*/,
         telemetry::Tracer& /*tracer*/) {}

  // Whether apply() would work. It does no I/O.
  Status check(const config::Resources& /*resources*/) { return {}; }
  // Starts and stops the difference, at start-up and after each reload.
  void apply(const config::Resources& /*resources*/) {}
  // Lets the batches on their way finish.
  Task<> stop(TimePoint /*deadline*/) { co_return; }
};

}  // namespace pillion::outbox
