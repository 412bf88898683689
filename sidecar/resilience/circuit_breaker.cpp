#include "sidecar/resilience/circuit_breaker.h"

#include <array>

#include "components/base/log.h"

namespace pillion::resilience {

CircuitBreaker::Pass::Pass(CircuitBreaker& breaker) : breaker_(&breaker), period_(breaker.period_) {
  ++breaker.counts_.requests;
}

CircuitBreaker::Pass::Pass(Pass&& other) noexcept
    : breaker_(std::exchange(other.breaker_, nullptr)), period_(other.period_) {}

CircuitBreaker::Pass::~Pass() {
  if (CircuitBreaker* breaker = spend()) {
    --breaker->counts_.requests;
    breaker->changed_.notify();
  }
}

void CircuitBreaker::Pass::record(bool success) {
  if (CircuitBreaker* breaker = spend()) breaker->count(success);
}

CircuitBreaker* CircuitBreaker::Pass::spend() {
  CircuitBreaker* breaker = std::exchange(breaker_, nullptr);
  return breaker != nullptr && breaker->period_ == period_ ? breaker : nullptr;
}

Result<cel::Program> CircuitBreaker::compile_trip(const config::Breaker& settings) {
  constexpr std::array<std::string_view, 5> kVariables{
      "requests", "totalSuccesses", "totalFailures", "consecutiveSuccesses", "consecutiveFailures"};
  Result<cel::Program> trip = cel::Program::compile(settings.trip, kVariables);
  if (!trip) return trip.error().in(settings.origin + ": trip");
  return trip;
}

CircuitBreaker::CircuitBreaker(config::Breaker settings, cel::Program trip,
                               std::function<void(State)> on_change)
    : settings_(std::move(settings)), trip_(std::move(trip)), on_change_(std::move(on_change)) {
  begin_period(State::kClosed);
}

std::optional<CircuitBreaker::Pass> CircuitBreaker::try_pass() {
  if (now() >= period_ends_) begin_period(state_ == State::kOpen ? State::kHalfOpen : state_);
  const bool full = state_ == State::kHalfOpen && counts_.requests >= settings_.max_requests;
  if (state_ == State::kOpen || full) return std::nullopt;
  return Pass(*this);
}

Task<CircuitBreaker::Pass> CircuitBreaker::pass() {
  for (;;) {
    if (std::optional<Pass> granted = try_pass()) co_return std::move(*granted);
    co_await changed_.wait(period_ends_);
  }
}

void CircuitBreaker::count(bool success) {
  ++(success ? counts_.successes : counts_.failures);
  counts_.successes_in_a_row = success ? counts_.successes_in_a_row + 1 : 0;
  counts_.failures_in_a_row = success ? 0 : counts_.failures_in_a_row + 1;
  if (!success && (state_ == State::kHalfOpen || trips())) {
    begin_period(State::kOpen);
  } else if (state_ == State::kHalfOpen && counts_.successes >= settings_.max_requests) {
    begin_period(State::kClosed);
  }
}

bool CircuitBreaker::trips() const {
  const std::array<cel::Input, 5> inputs{counts_.requests, counts_.successes, counts_.failures,
                                         counts_.successes_in_a_row, counts_.failures_in_a_row};
  const Result<bool> tripped = trip_.test(inputs);
  if (!tripped) log::warn("{}: trip: {}", settings_.origin, tripped.error().message);
  return tripped && *tripped;
}

void CircuitBreaker::begin_period(State state) {
  ++period_;
  counts_ = {};
  period_ends_ = kNever;
  if (state == State::kOpen) period_ends_ = deadline_in(settings_.timeout);
  if (state == State::kClosed && settings_.interval > 0s) {
    period_ends_ = deadline_in(settings_.interval);
  }
  changed_.notify();
  if (std::exchange(state_, state) != state) on_change_(state);
}

}  // namespace pillion::resilience
