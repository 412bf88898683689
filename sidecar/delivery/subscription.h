#pragma once

#include <memory>
#include <optional>

#include "sidecar/delivery/shift.h"

namespace pillion::delivery {

// One running subscription, of any kind. Where order needs a single consumer, it consumes while it
// holds the lease, and otherwise stands by.
class Subscription {
 public:
  Subscription(config::SubscriptionSpec spec, Plan plan, Terms terms,
               std::shared_ptr<Controls> controls, std::shared_ptr<Target> target,
               telemetry::Tracer& tracer, telemetry::Metrics& metrics);

  // Delivers until stop(), and ends when all is handed back: false if it broke off a call.
  Task<bool> run();
  // Instead of run(), in test mode: never touches the broker.
  Task<bool> stay_idle();

  // As Shift::stop().
  void stop(TimePoint deadline);
  // Waits for stop(), and then until the app is done with.
  Task<bool> drained() { return drained_.wait(); }

  // Waits for the outcome of the first try to subscribe.
  Task<Status> started();
  [[nodiscard]] bool starting() const { return !started_.is_set(); }
  [[nodiscard]] bool stopping() const { return stopping_; }
  // Of the last exchange with the broker.
  [[nodiscard]] const Status& status() const { return status_; }

  // Nothing if the broker has not told by `deadline`, or this replica stands by.
  Task<std::optional<std::uint64_t>> backlog(TimePoint deadline);

  [[nodiscard]] const Context& context() const { return context_; }

 private:
  Task<> acquire(state::Lease& lease);
  Task<> end_shift_without(state::Lease& lease);
  Task<> end_shift_without_app();
  void report(const Status& status);

  Context context_;
  std::shared_ptr<Shift> shift_;
  Status status_;
  bool stopping_ = false;
  Latch started_;
  Latch drained_;
  Scope waiting_;
};

}  // namespace pillion::delivery
