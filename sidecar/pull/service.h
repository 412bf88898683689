#pragma once

#include <map>
#include <memory>
#include <vector>

#include "sidecar/publish/publisher.h"
#include "sidecar/pull/subscription.h"

namespace pillion::pull {

// The pull API: one topic, whose subscriptions are made by those who call for them. An error that
// is not retryable is the caller's, and names the field at fault.
class Service {
 public:
  Service(const config::Flags& flags, const publish::Pubsubs& pubsubs,
          publish::Publisher& publisher, telemetry::Metrics& metrics)
      : flags_(flags), pubsubs_(pubsubs), publisher_(publisher), metrics_(metrics) {}

  // Follows the pub/subs, at start-up and after each reload. It does no I/O. After an error, which
  // read_settings() could not foresee, the API is off.
  Status apply(const config::Resources& resources);

  // Null while the API is off. The next three require that it is on.
  [[nodiscard]] const Settings* settings() const { return topic_ ? &topic_->settings : nullptr; }

  // A message with an id is published once, however often it is sent.
  Task<publish::Outcome> publish(const publish::Caller& caller, Message message);
  Task<Result<std::shared_ptr<Handover>>> receive(Order order);
  // False if the message is neither locked nor deferred.
  Task<Result<bool>> settle(std::string subscription, Acknowledgement acknowledgement);

  // Those of all replicas; or the ones known here, if the ledger has not told by `deadline`.
  Task<std::vector<std::shared_ptr<Subscription>>> list(TimePoint deadline);

  // At shutdown: the first before the servers drain, and the second after.
  void end_waits();
  Task<> stop(TimePoint deadline);

 private:
  // What one configuration serves. Calls hold it, so that a reload can replace it.
  struct Topic {
    Task<Result<std::shared_ptr<Subscription>>> find(std::string name, bool create);
    Task<Status> refresh(std::optional<std::string> new_name);

    Settings settings;
    std::shared_ptr<publish::Pubsub> pubsub;
    telemetry::Metrics& metrics;
    std::map<std::string, std::shared_ptr<Subscription>> subscriptions;
    bool closed = false;
  };

  Result<std::shared_ptr<Topic>> choose(const config::Resources& resources) const;
  [[nodiscard]] Status check(std::string_view subscription) const;
  static Task<> close(std::shared_ptr<Topic> topic, TimePoint deadline);

  const config::Flags& flags_;
  const publish::Pubsubs& pubsubs_;
  publish::Publisher& publisher_;
  telemetry::Metrics& metrics_;
  std::shared_ptr<Topic> topic_;
  Scope closing_;
};

}  // namespace pillion::pull
