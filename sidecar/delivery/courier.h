#pragma once

#include <optional>
#include <string>

#include "sidecar/config/subscription.h"
#include "sidecar/delivery/dispatcher.h"
#include "sidecar/delivery/plan.h"
#include "sidecar/delivery/window.h"

namespace pillion::delivery {

// Sees each message of a subscription through, from its arrival to the word that the broker gets:
// route, call, retry, dead-letter. Everything that it is given must outlive it.
class Courier {
 public:
  Courier(const config::SubscriptionSpec& spec, const Plan& plan, publish::Pubsub& pubsub,
          Target& target, Dispatcher::Instruments instruments);

  Window& window() { return window_; }
  Dispatcher& dispatcher() { return dispatcher_; }

  Task<broker::Settlement> deliver(Parcel& parcel, Window::Place& place);

  // From now on, whatever is not in a call is released, and so is whatever fails.
  void stop();

 private:
  [[nodiscard]] std::optional<Reply> inspect(Parcel& parcel) const;
  [[nodiscard]] std::optional<Duration> retry_delay(const Parcel& parcel, const Reply& reply) const;
  Task<> wait(Window::Place& place, TimePoint until);
  Task<broker::Settlement> release(const Parcel& parcel, Window::Place& place, const Reply& reply);
  Task<broker::Settlement> dead_letter(Parcel& parcel, Window::Place& place, const Reply& reply);
  broker::Settlement discard(const Parcel& parcel, const Reply& reply);
  void count(const Parcel& parcel, telemetry::Outcome outcome, telemetry::Outcome status);
  [[nodiscard]] std::string describe(const Parcel& parcel) const;

  const config::SubscriptionSpec& spec_;
  const Plan& plan_;
  publish::Pubsub& pubsub_;
  Dispatcher::Instruments instruments_;
  Dispatcher::Limits limits_;
  Window window_;
  Dispatcher dispatcher_;
  Latch stopping_;
};

}  // namespace pillion::delivery
