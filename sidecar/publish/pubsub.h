#pragma once

#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "components/async/scope.h"
#include "components/async/semaphore.h"
#include "components/broker/broker.h"
#include "sidecar/config/component.h"
#include "sidecar/config/configuration.h"
#include "sidecar/publish/claim_check.h"
#include "sidecar/publish/delays.h"
#include "sidecar/publish/topics.h"
#include "sidecar/resilience/policy.h"

namespace pillion::publish {

// A pub/sub component at work: its broker, and what every publish and subscription on it share.
// Those hold it by shared_ptr, so that a reload can replace it while they finish.
class Pubsub {
 public:
  struct Policies {
    std::shared_ptr<resilience::Policy> inbound;
    std::shared_ptr<resilience::Policy> outbound;
  };

  // `ledger` is the one that the component names, if it does.
  Pubsub(config::ComponentSpec spec, std::unique_ptr<broker::Broker> broker, Topics topics = {},
         std::shared_ptr<ledger::Ledger> ledger = nullptr, ClaimCheck::Options claims = {});

  [[nodiscard]] const config::ComponentSpec& spec() const { return spec_; }
  [[nodiscard]] const std::string& name() const { return spec_.name; }
  [[nodiscard]] const broker::Capabilities& capabilities() const { return broker_->capabilities(); }

  [[nodiscard]] bool has_rules(std::string_view topic) const { return topics_.contains(topic); }
  [[nodiscard]] const TopicRules& rules(std::string_view topic) const;

  // The named ledger, else the broker's own, else null. Use it once the pub/sub is open.
  [[nodiscard]] ledger::Ledger* ledger() const { return ledger_; }
  // The name of a key or shelf there. The topic is the broker's.
  [[nodiscard]] std::string ledger_name(std::string_view kind, std::string_view topic,
                                        std::string_view group, std::string_view item = {}) const;
  // Says that `what` needs a ledger, and how to add one.
  [[nodiscard]] Error no_ledger(std::string_view what) const;

  ClaimCheck& claim_check() { return claim_check_; }
  // When the blob of a message that is published after `delay` is no longer needed.
  [[nodiscard]] ClaimCheck::Expiry blob_expiry(const broker::Message& message,
                                               Duration delay = {}) const;

  [[nodiscard]] const Policies& policies() const { return policies_; }
  // A policy whose settings are unchanged stays, with the state of its circuit breaker.
  void set_policies(Policies policies);

  // Places for calls to the app, shared by all subscriptions.
  Semaphore& call_slots() { return call_slots_; }

  // One try, shared by all who ask meanwhile. send() and subscribe() do this by themselves.
  Task<Status> open();
  [[nodiscard]] bool is_open() const { return opened_.ok(); }

  // A topic's name on the broker, and back.
  [[nodiscard]] std::string broker_topic(std::string_view topic) const;
  [[nodiscard]] std::string_view app_topic(std::string_view topic) const;

  // Publishes under the outbound policy, which sends again only what failed. Topics are the
  // broker's. The protocol decides which of the policy's status codes a failure is matched with.
  Task<std::vector<Status>> send(std::span<const broker::Message> messages,
                                 config::Protocol protocol = config::Protocol::kGrpc);

  // Requires: there is a ledger.
  Task<Status> send_later(std::vector<ledger::Placement> messages);

  Status admit(const broker::ConsumerOptions& options) const { return broker_->admit(options); }
  Task<Result<std::unique_ptr<broker::Consumer>>> subscribe(broker::ConsumerOptions options);

  void quiesce() { broker_->quiesce(); }
  // Ends what it does in the background.
  Task<> stop(TimePoint deadline);

 private:
  Task<> try_to_open();
  Task<std::vector<Status>> send_due(std::span<const broker::Message> messages);
  Task<Status> renew_blob(broker::Message& message);
  Task<std::vector<Status>> send_once(std::span<const broker::Message> messages,
                                      resilience::Policy& policy);

  config::ComponentSpec spec_;
  std::unique_ptr<broker::Broker> broker_;
  Topics topics_;
  std::shared_ptr<ledger::Ledger> named_ledger_;
  ledger::Ledger* ledger_;
  ClaimCheck claim_check_;
  Policies policies_;
  Semaphore call_slots_;
  Status opened_ = Error::unavailable("the broker has not been tried yet");
  std::optional<Delays> delays_;
  Scope opening_;
};

using Pubsubs = std::map<std::string, std::shared_ptr<Pubsub>, std::less<>>;

}  // namespace pillion::publish
