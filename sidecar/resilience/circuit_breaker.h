#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "components/async/signal.h"
#include "sidecar/config/resiliency.h"
#include "sidecar/expr/cel/program.h"

namespace pillion::resilience {

// Closed, it lets every call through and counts. When `trip` holds after a failure it opens and
// lets none through. After `timeout` it is half open: `max_requests` calls may try, and they all
// must succeed for it to close.
class CircuitBreaker {
 public:
  enum class State : std::uint8_t { kClosed, kHalfOpen, kOpen };

  // Leave to make one call. Destroyed unrecorded, it counts as no call at all.
  class Pass {
   public:
    Pass() = default;  // where there is no breaker
    Pass(Pass&& other) noexcept;
    Pass& operator=(Pass&&) = delete;
    ~Pass();

    // Whether the breaker has changed its state since, so that a new pass is needed.
    [[nodiscard]] bool stale() const { return breaker_ != nullptr && breaker_->period_ != period_; }
    void record(bool success);

   private:
    friend class CircuitBreaker;
    explicit Pass(CircuitBreaker& breaker);
    // The breaker, unless it has changed its state since. Afterwards the pass is spent.
    CircuitBreaker* spend();

    CircuitBreaker* breaker_ = nullptr;
    std::uint64_t period_ = 0;
  };

  static Result<cel::Program> compile_trip(const config::Breaker& settings);

  CircuitBreaker(config::Breaker settings, cel::Program trip, std::function<void(State)> on_change);

  std::optional<Pass> try_pass();
  Task<Pass> pass();

 private:
  struct Counts {
    std::int64_t requests = 0;
    std::int64_t successes = 0;
    std::int64_t failures = 0;
    std::int64_t successes_in_a_row = 0;
    std::int64_t failures_in_a_row = 0;
  };

  void count(bool success);
  [[nodiscard]] bool trips() const;
  void begin_period(State state);

  config::Breaker settings_;
  cel::Program trip_;
  std::function<void(State)> on_change_;
  State state_ = State::kClosed;
  Counts counts_;
  std::uint64_t period_ = 0;
  TimePoint period_ends_ = kNever;
  Signal changed_;
};

}  // namespace pillion::resilience
