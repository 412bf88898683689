#pragma once

#include "components/async/signal.h"

namespace pillion::broker::redis {

// Every subscription does its periodic work at the same instants, so they wake the process once.
inline TimePoint next_multiple(Duration interval) {
  const TimePoint time = now();
  return time - time.time_since_epoch() % interval + interval;
}

// The next time that something has to be done. Anyone may bring it forward; one Task waits for it.
class Alarm {
 public:
  void ring_by(TimePoint time) {
    if (time >= at_) return;
    at_ = time;
    moved_.notify();
  }

  // Waits until it rings, and clears it.
  Task<> wait() {
    while (now() < at_) co_await moved_.wait(at_);
    at_ = kNever;
  }

  [[nodiscard]] bool is_set() const { return at_ != kNever; }

 private:
  TimePoint at_ = kNever;
  Signal moved_;
};

}  // namespace pillion::broker::redis
