#include "sidecar/resilience/policy.h"

#include "components/base/log.h"

namespace pillion::resilience {

using Kind = telemetry::PolicyUse::Kind;

Result<std::shared_ptr<Policy>> Policy::make(const config::Resiliency& resiliency,
                                             const std::string& component, Direction direction,
                                             telemetry::Metrics& metrics) {
  const config::Policy settings = direction == Direction::kInbound ? resiliency.inbound(component)
                                                                   : resiliency.outbound(component);
  const std::string resource = resiliency.names().empty() ? "" : resiliency.names().front();
  auto policy = std::make_shared<Policy>(settings, resource, component, direction, metrics);
  if (settings.breaker) {
    Result<cel::Program> trip = CircuitBreaker::compile_trip(*settings.breaker);
    if (!trip) return trip.error();
    policy->breaker_.emplace(*settings.breaker, std::move(*trip),
                             std::bind_front(&Policy::breaker_changed, policy.get()));
  }
  return policy;
}

Policy::Policy(config::Policy settings, std::string resource, std::string component,
               Direction direction, telemetry::Metrics& metrics)
    : settings_(std::move(settings)),
      resource_(std::move(resource)),
      component_(std::move(component)),
      direction_(direction),
      metrics_(metrics) {}

std::optional<CircuitBreaker::Pass> Policy::try_pass() {
  if (breaker_) return breaker_->try_pass();
  return CircuitBreaker::Pass();
}

Task<CircuitBreaker::Pass> Policy::pass() {
  if (breaker_) co_return co_await breaker_->pass();
  co_return CircuitBreaker::Pass();
}

TimePoint Policy::begin_attempt() {
  if (settings_.retry) metrics_.policy_applied(use(Kind::kRetry));
  if (settings_.breaker) metrics_.policy_applied(use(Kind::kCircuitBreaker));
  if (!settings_.timeout) return kNever;
  metrics_.policy_applied(use(Kind::kTimeout));
  return deadline_in(*settings_.timeout);
}

void Policy::timed_out() {
  if (settings_.timeout) metrics_.policy_activated(use(Kind::kTimeout));
}

std::optional<Duration> Policy::retry_after(int failures, FailureCode code) {
  const std::optional<config::Retry>& retry = settings_.retry;
  if (!retry || (retry->max_retries >= 0 && failures > retry->max_retries)) return std::nullopt;
  if (code.http && !retry->http_codes.matches(*code.http)) return std::nullopt;
  if (code.grpc && !retry->grpc_codes.matches(*code.grpc)) return std::nullopt;
  metrics_.policy_activated(use(Kind::kRetry));
  return retry->backoff.after(failures);
}

telemetry::PolicyUse Policy::use(Kind kind) const {
  return {.resource = resource_,
          .component = component_,
          .kind = kind,
          .inbound = direction_ == Direction::kInbound,
          .breaker = breaker_state_};
}

void Policy::breaker_changed(CircuitBreaker::State state) {
  using Shown = telemetry::PolicyUse::Breaker;
  const std::string_view calls = direction_ == Direction::kInbound ? "deliveries" : "publishes";
  switch (state) {
    case CircuitBreaker::State::kOpen:
      breaker_state_ = Shown::kOpen;
      log::warn("pubsub {}: the circuit breaker is open, so {} stop for {}", component_, calls,
                format_duration(settings_.breaker->timeout));
      break;
    case CircuitBreaker::State::kHalfOpen:
      breaker_state_ = Shown::kHalfOpen;
      break;
    case CircuitBreaker::State::kClosed:
      breaker_state_ = Shown::kClosed;
      log::info("pubsub {}: the circuit breaker is closed, so {} go on", component_, calls);
      break;
  }
  metrics_.policy_activated(use(Kind::kCircuitBreaker));
}

}  // namespace pillion::resilience
