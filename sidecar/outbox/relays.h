#pragma once

#include "sidecar/config/resources.h"
#include "sidecar/publish/publisher.h"

namespace pillion::outbox {

class Relay;

// The relays of all `outbox.*` components. In test mode none runs.
class Relays {
 public:
  Relays(const config::Flags& flags, publish::Publisher& publisher, telemetry::Tracer& tracer);
  Relays(const Relays&) = delete;
  Relays& operator=(const Relays&) = delete;
  ~Relays();

  // Whether apply() would work. It does no I/O.
  Status check(const config::Resources& resources);
  // Starts and stops the difference, at start-up and after each reload.
  void apply(const config::Resources& resources);
  // Lets the batches on their way finish.
  Task<> stop(TimePoint deadline);

 private:
  struct Running {
    config::ComponentSpec spec;
    std::unique_ptr<Relay> relay;
  };

  Result<std::unique_ptr<Relay>> make(const config::ComponentSpec& spec,
                                      const config::Resources& resources);

  const config::Flags& flags_;
  publish::Publisher& publisher_;
  telemetry::Tracer& tracer_;
  std::vector<Running> running_;
  Scope retiring_;
};

}  // namespace pillion::outbox
