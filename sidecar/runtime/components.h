#pragma once

#include <functional>
#include <set>
#include <string>

#include "components/async/scope.h"
#include "sidecar/config/resources.h"
#include "sidecar/publish/pubsub.h"

namespace pillion::runtime {

// Turns Component resources into running pub/subs. A change is all or nothing.
class Components {
 public:
  Components(const config::Flags& flags, const config::Environment& environment,
             telemetry::Metrics& metrics);

  [[nodiscard]] const publish::Pubsubs& pubsubs() const { return pubsubs_; }

  // At start-up: load() checks the settings and does no I/O; connect() then waits for each broker
  // for as long as waiting may help.
  Status load(const config::Resources& resources);
  Task<Status> connect();

  // For a check, in place of load(): goes on past each component that cannot be used.
  using Skip = std::function<void(const config::ComponentSpec&, std::string_view reason)>;
  void survey(const config::Resources& resources, Skip on_skip);

  // Later: what is new or changed must connect within its initTimeout, or nothing changes.
  Task<Status> reload(const config::Resources& resources);

  Task<> stop(TimePoint deadline);

 private:
  // The ledger and the blob store that each pub/sub names.
  using Named = std::map<std::string, std::vector<config::ComponentSpec>>;

  struct Staged {
    Named named;
    publish::Pubsubs pubsubs;
    std::map<std::string, publish::Pubsub::Policies> policies;
  };
  enum class Patience : std::uint8_t { kEndless, kInitTimeout };

  Result<Staged> stage(const config::Resources& resources);
  Status stage(const config::ComponentSpec& spec, const config::Resources& resources,
               Staged& staged);
  Result<std::shared_ptr<publish::Pubsub>> make(const config::ComponentSpec& spec,
                                                const config::Resources& resources, Staged& staged);
  Task<Status> open_all(publish::Pubsubs& pubsubs, Patience patience);
  Task<Status> open(publish::Pubsub& pubsub, Patience patience);
  void commit(Staged staged);
  void skip(const config::ComponentSpec& spec, std::string_view reason);

  const config::Flags& flags_;
  const config::Environment& environment_;
  telemetry::Metrics& metrics_;
  publish::Pubsubs pubsubs_;
  Named named_;
  std::set<std::string> warned_;
  Skip on_skip_;
  Scope retiring_;  // pub/subs that a reload has replaced, or made in vain
};

}  // namespace pillion::runtime
