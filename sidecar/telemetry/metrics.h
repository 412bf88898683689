#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "components/base/duration.h"
#include "components/base/result.h"
#include "sidecar/config/configuration.h"
#include "sidecar/telemetry/call.h"

// The sidecar's metrics. A series appears when it is first used. Use all of this on the loop, and
// let no handle outlive the Metrics that it came from.
namespace pillion::telemetry {

class Series;
struct Catalog;
struct SubscriptionSeries;

// A count of events and a histogram of their latencies.
struct TimedSeries {
  std::shared_ptr<Series> count;
  std::shared_ptr<Series> latency;
};

// What became of a delivery.
enum class Outcome : std::uint8_t { kSuccess, kRetry, kDrop };

// daprd's series for one topic of one component.
class TopicMetrics {
 public:
  TopicMetrics(Catalog* catalog, std::string_view component, std::string_view topic);

  void egress(bool success, Duration elapsed);
  void bulk_egress(bool success, Duration elapsed);

  // `status` differs from `process_status` for an app's DROP and for a message that no rule
  // matches: those are (kDrop, kSuccess). Without `elapsed`, it is counted but not timed.
  void ingress(Outcome process_status, Outcome status, std::optional<Duration> elapsed);

  // One batch, and then how many of its entries came to each outcome.
  void bulk_ingress(Duration elapsed);
  void bulk_ingress_entries(Outcome outcome, std::size_t count);

 private:
  Catalog* catalog_;  // none when metrics are off
  std::string component_;
  std::string topic_;
  std::array<TimedSeries, 2> egress_;
  std::array<TimedSeries, 2> bulk_egress_;
  std::array<std::array<TimedSeries, 3>, 3> ingress_;
  TimedSeries bulk_ingress_;
  std::array<std::shared_ptr<Series>, 3> bulk_entries_;
};

// Why a message was acknowledged though the app had not handled it and no dead letter was kept.
enum class Discard : std::uint8_t {
  kDropped,    // the app said so
  kExpired,    // its time to live ran out
  kUnrouted,   // no rule matched
  kFiltered,   // the subscription's filter left it out
  kDuplicate,  // it was handled before
  kMalformed,  // it could not be read
  kExhausted,  // its retries ran out, on a broker that cannot take it back
  kRetention,  // a retention that the user set removed it
};

// pillion's series for one subscription. Handles with the same labels share their series, which
// go with the last of them.
class SubscriptionMetrics {
 public:
  SubscriptionMetrics() = default;  // records nothing
  explicit SubscriptionMetrics(std::shared_ptr<SubscriptionSeries> series)
      : series_(std::move(series)) {}
  SubscriptionMetrics(SubscriptionMetrics&&) = default;
  SubscriptionMetrics& operator=(SubscriptionMetrics&&) = delete;
  ~SubscriptionMetrics();

  // Of several handles, the last to speak counts.
  void set_backlog(std::uint64_t messages);
  void set_connected(bool connected);
  // Of several handles, the sum counts.
  void set_in_flight(std::size_t calls);
  void set_awaiting_retry(std::size_t messages);

  void retried(std::size_t messages = 1);
  void dead_lettered(std::size_t messages = 1);
  void discarded(Discard cause, std::size_t messages = 1);

 private:
  std::shared_ptr<SubscriptionSeries> series_;  // none when metrics are off
  // This handle's part of the sums.
  std::size_t in_flight_ = 0;
  std::size_t awaiting_retry_ = 0;
};

// One policy of a Resiliency resource, as applied to one component.
struct PolicyUse {
  enum class Kind : std::uint8_t { kRetry, kTimeout, kCircuitBreaker };
  enum class Breaker : std::uint8_t { kClosed, kHalfOpen, kOpen };

  std::string_view resource;  // the Resiliency's name
  std::string_view component;
  Kind kind = Kind::kRetry;
  bool inbound = true;
  Breaker breaker = Breaker::kClosed;  // its state, for kCircuitBreaker
};

class Metrics {
 public:
  static constexpr std::string_view kContentType = "text/plain; version=0.0.4; charset=utf-8";

  Metrics();  // off: it records nothing and renders an empty page
  Metrics(Metrics&& other) noexcept;
  Metrics& operator=(Metrics&& other) noexcept;
  ~Metrics();

  // `name_space` is $NAMESPACE as it is, so empty when unset. Fails on a rule that is malformed.
  static Result<Metrics> create(const config::Metrics& settings, std::string_view app_id,
                                std::string_view name_space);

  // Never null. Asking again costs one hash lookup; keeping the handle saves that.
  std::shared_ptr<TopicMetrics> topic(std::string_view component, std::string_view topic);

  // `name` is empty unless the subscription has one.
  SubscriptionMetrics subscription(std::string_view component, std::string_view topic,
                                   std::string_view name);

  void served(const Call& call);
  // An HTTP call that got no answer has code 500, as in daprd. Health checks are kept apart.
  void called_app(const Call& call);
  // An API error, as ("DAPR_PUBSUB_NOT_FOUND", "pubsub"). Counted if recordErrorCodes is set.
  void api_error(std::string_view code, std::string_view category);

  // `type` is as in "pubsub.redis"; `reason` is "creation" or "init".
  void component_loaded(std::string_view type);
  void component_failed(std::string_view type, std::string_view name, std::string_view reason);

  void resiliency_loaded(std::string_view resource);
  // The policy governed a call.
  void policy_applied(const PolicyUse& use);
  // It retried, timed out, or changed its state.
  void policy_activated(const PolicyUse& use);

  // The page, in Prometheus's text format.
  std::string render();

 private:
  struct State;

  std::unique_ptr<State> state_;
};

}  // namespace pillion::telemetry
