#pragma once

#include <memory>
#include <optional>
#include <string>

#include "sidecar/config/resiliency.h"
#include "sidecar/resilience/circuit_breaker.h"
#include "sidecar/telemetry/metrics.h"

namespace pillion::resilience {

// The status of a failed call, for a retry policy's `matching`. With neither, it always matches.
struct FailureCode {
  std::optional<int> http;
  std::optional<int> grpc;
};

// The Resiliency policy of one direction of one component, at work. Hold the pointer for as long
// as a call lasts, since a reload may replace it.
class Policy {
 public:
  enum class Direction : std::uint8_t { kInbound, kOutbound };

  static Result<std::shared_ptr<Policy>> make(const config::Resiliency& resiliency,
                                              const std::string& component, Direction direction,
                                              telemetry::Metrics& metrics);

  Policy(config::Policy settings, std::string resource, std::string component, Direction direction,
         telemetry::Metrics& metrics);
  Policy(const Policy&) = delete;
  Policy& operator=(const Policy&) = delete;

  [[nodiscard]] const config::Policy& settings() const { return settings_; }

  // Leave from the circuit breaker, if there is one.
  std::optional<CircuitBreaker::Pass> try_pass();
  Task<CircuitBreaker::Pass> pass();

  // Counts an attempt that starts now, and gives its deadline.
  TimePoint begin_attempt();
  void timed_out();

  // The wait before the next attempt, now that `failures` have failed; nothing if none is left.
  std::optional<Duration> retry_after(int failures, FailureCode code);

 private:
  [[nodiscard]] telemetry::PolicyUse use(telemetry::PolicyUse::Kind kind) const;
  void breaker_changed(CircuitBreaker::State state);

  config::Policy settings_;
  std::string resource_;
  std::string component_;
  Direction direction_;
  telemetry::Metrics& metrics_;
  std::optional<CircuitBreaker> breaker_;
  telemetry::PolicyUse::Breaker breaker_state_ = telemetry::PolicyUse::Breaker::kClosed;
};

}  // namespace pillion::resilience
