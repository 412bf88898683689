#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "sidecar/config/flags.h"
#include "sidecar/delivery/grants.h"
#include "sidecar/delivery/subscription.h"

namespace pillion::delivery {

// All subscriptions of the sidecar. It is told what is wanted, and starts and stops the difference.
class Subscriptions {
 public:
  using Specs = std::vector<config::SubscriptionSpec>;

  // A subscription, whether or not it runs.
  struct Entry {
    std::string id;  // of its pub/sub, topic and name; safe in a URL
    config::SubscriptionSpec spec;
    std::shared_ptr<Controls> controls;  // null if its pub/sub is unknown
    std::shared_ptr<Subscription> running;
    Status refusal;  // why it could not start
  };

  Subscriptions(const config::Flags& flags, const publish::Pubsubs& pubsubs,
                telemetry::Metrics& metrics, telemetry::Tracer& tracer);

  // The declarative ones. Call it also when a pub/sub component has come, gone or changed.
  void declare(const Specs& specs);
  // The app's own.
  void discover(Specs specs);
  // Where those two kinds go. While it is null, as at first, only streams run.
  void set_app(std::shared_ptr<Target> app);

  // Starts a streaming subscription, which the caller stops.
  Result<std::shared_ptr<Subscription>> add_stream(const config::SubscriptionSpec& spec,
                                                   std::shared_ptr<Target> stream);

  // Waits until each has tried to subscribe once.
  Task<> started();
  // Declarative ones, then the app's, then streams. Only streams may repeat an id.
  [[nodiscard]] std::vector<Entry> list() const;
  // The union of their `pillion.canInvoke`, running or not; nothing if none has that key.
  const std::optional<Grants>& grants();
  // Brings the backlogs in the metrics up to date.
  Task<> measure(TimePoint deadline);

  // Stops them all for good. Gives false if a call to the app had to be broken off at `deadline`.
  void stop(TimePoint deadline);
  Task<bool> stopped();

 private:
  [[nodiscard]] std::vector<Entry> choose();
  [[nodiscard]] Entry make_entry(config::SubscriptionSpec spec);
  void reconcile();
  void start(Entry& entry, std::shared_ptr<Target> target);
  Result<std::shared_ptr<Subscription>> make(const Entry& entry, std::shared_ptr<Target> target);
  Task<> run(Entry entry);

  const config::Flags& flags_;
  const publish::Pubsubs& pubsubs_;
  telemetry::Metrics& metrics_;
  telemetry::Tracer& tracer_;
  std::shared_ptr<Target> app_;

  Specs declared_;
  Specs discovered_;
  bool stopping_ = false;
  bool broke_off_ = false;

  std::map<std::string, std::weak_ptr<Controls>> controls_;
  std::optional<Grants> grants_;
  bool grants_stale_ = false;
  std::vector<Entry> wanted_;
  std::list<Entry> live_;  // streams and draining ones too
  Scope runs_;
};

}  // namespace pillion::delivery
