#pragma once

#include <memory>

#include "components/async/scope.h"
#include "sidecar/delivery/courier.h"

namespace pillion::delivery {

// One running subscription, of any kind: it fetches messages, gives each to its Courier, and
// settles it as the Courier says.
class Subscription {
 public:
  Subscription(config::SubscriptionSpec spec, Plan plan, std::shared_ptr<publish::Pubsub> pubsub,
               std::shared_ptr<Target> target, telemetry::Metrics& metrics,
               telemetry::Tracer& tracer);
  ~Subscription();

  // Subscribes, through any failure of the broker, and delivers. After stop() it lets running
  // calls finish, hands the rest back to the broker, and ends: false if it broke off a call.
  Task<bool> run();

  // Calls that still run at `deadline` are broken off. A second stop can only bring that forward.
  void stop(TimePoint deadline);
  // Waits for stop(), and then for run() to be done with the app.
  Task<bool> drained() { return drained_.wait(); }

  // Waits for the outcome of the first try to subscribe.
  Task<Status> started();
  [[nodiscard]] bool starting() const { return !started_.is_set(); }

  // Asks the broker for the backlog, and waits for its answer until `deadline` at most.
  Task<> measure(TimePoint deadline);

  [[nodiscard]] const config::SubscriptionSpec& spec() const { return spec_; }
  [[nodiscard]] const std::shared_ptr<publish::Pubsub>& pubsub() const { return pubsub_; }

 private:
  Task<> keep_fetching();
  Task<Status> subscribe();
  Task<Status> fetch();
  Task<> handle(broker::Delivery delivery);
  void report(const Status& status);
  Task<> report_recovery();
  Task<> ask_backlog();
  Task<> break_off_at(TimePoint deadline);

  config::SubscriptionSpec spec_;
  Plan plan_;
  std::shared_ptr<publish::Pubsub> pubsub_;
  std::shared_ptr<Target> target_;
  telemetry::SubscriptionMetrics metrics_;
  Courier courier_;
  std::unique_ptr<broker::Consumer> consumer_;

  Status status_;  // of the last exchange with the broker
  Latch started_;
  Latch stopping_;
  Latch drained_;
  bool broke_off_ = false;

  Scope handlers_;
  Scope fetching_;
  Scope measuring_;
  Scope deadlines_;
};

}  // namespace pillion::delivery
