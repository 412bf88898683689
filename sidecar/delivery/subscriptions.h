#pragma once

#include <list>
#include <memory>
#include <vector>

#include "sidecar/delivery/subscription.h"

namespace pillion::delivery {

// All subscriptions of the sidecar. It is told what is wanted, and starts and stops the difference.
class Subscriptions {
 public:
  using Specs = std::vector<config::SubscriptionSpec>;

  Subscriptions(const publish::Pubsubs& pubsubs, telemetry::Metrics& metrics,
                telemetry::Tracer& tracer);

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
  // As the metadata API lists them: with the dormant ones, but none that is about to run.
  [[nodiscard]] Specs list() const;
  Task<> measure(TimePoint deadline);

  // Stops them all for good. Gives false if a call to the app had to be broken off at `deadline`.
  void stop(TimePoint deadline);
  Task<bool> stopped();

 private:
  struct Wanted {
    config::SubscriptionSpec spec;
    std::shared_ptr<publish::Pubsub> pubsub;
    bool tried = false;  // to start it; if it does not run, that was logged
    std::shared_ptr<Subscription> running;
  };

  [[nodiscard]] Specs choose() const;
  [[nodiscard]] std::shared_ptr<publish::Pubsub> find_pubsub(const std::string& name) const;
  void reconcile();
  Result<std::shared_ptr<Subscription>> start(const config::SubscriptionSpec& spec,
                                              std::shared_ptr<Target> target);
  Task<> run(std::shared_ptr<Subscription> subscription);

  const publish::Pubsubs& pubsubs_;
  std::shared_ptr<Target> app_;
  telemetry::Metrics& metrics_;
  telemetry::Tracer& tracer_;

  Specs declared_;
  Specs discovered_;
  bool stopping_ = false;
  bool broke_off_ = false;

  std::vector<Wanted> wanted_;
  std::list<std::shared_ptr<Subscription>> live_;  // streams and draining ones too
  Scope runs_;
};

}  // namespace pillion::delivery
