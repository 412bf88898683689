#include "sidecar/telemetry/catalog.h"
#include "sidecar/telemetry/metrics.h"

namespace pillion::telemetry {
namespace {

constexpr std::array<std::string_view, 2> kBooleans{"false", "true"};
constexpr std::array<std::string_view, 3> kOutcomes{"success", "retry", "drop"};
constexpr std::array<std::string_view, 3> kBulkOutcomes{"SUCCESS", "RETRY", "DROP"};
constexpr std::array<std::string_view, 8> kCauses{"dropped",   "expired",   "unrouted",
                                                  "filtered",  "duplicate", "malformed",
                                                  "exhausted", "retention"};

// The item of `items` that stands for a bool or an enumerator.
auto& pick(auto& items, auto key) { return items.at(static_cast<std::size_t>(key)); }

// Sets `value` to `next`, and gives the difference.
double change(std::size_t& value, std::size_t next) {
  return static_cast<double>(next) - static_cast<double>(std::exchange(value, next));
}

}  // namespace

TopicMetrics::TopicMetrics(Catalog* catalog, std::string_view component, std::string_view topic)
    : catalog_(catalog), component_(component), topic_(topic) {}

void TopicMetrics::egress(bool success, Duration elapsed) {
  if (catalog_ == nullptr) return;
  catalog_->egress.record(pick(egress_, success), {component_, topic_, pick(kBooleans, success)},
                          elapsed);
}

void TopicMetrics::bulk_egress(bool success, Duration elapsed) {
  if (catalog_ == nullptr) return;
  catalog_->bulk_egress.record(pick(bulk_egress_, success),
                               {component_, topic_, pick(kBooleans, success)}, elapsed);
}

void TopicMetrics::ingress(Outcome process_status, Outcome status,
                           std::optional<Duration> elapsed) {
  if (catalog_ == nullptr) return;
  catalog_->ingress.record(
      pick(pick(ingress_, process_status), status),
      {component_, topic_, pick(kOutcomes, process_status), pick(kOutcomes, status)}, elapsed);
}

void TopicMetrics::bulk_ingress(Duration elapsed) {
  if (catalog_ == nullptr) return;
  catalog_->bulk_ingress.record(bulk_ingress_, {component_, topic_}, elapsed);
}

void TopicMetrics::bulk_ingress_entries(Outcome outcome, std::size_t count) {
  if (catalog_ == nullptr || count == 0) return;
  catalog_->bulk_entries
      ->keep(pick(bulk_entries_, outcome), {component_, topic_, pick(kBulkOutcomes, outcome)})
      .add(static_cast<double>(count));
}

SubscriptionMetrics::~SubscriptionMetrics() {
  if (in_flight_ > 0) set_in_flight(0);
  if (awaiting_retry_ > 0) set_awaiting_retry(0);
}

void SubscriptionMetrics::set_backlog(std::uint64_t messages) {
  if (!series_) return;
  series_->use(series_->backlog, series_->catalog.backlog).set(static_cast<double>(messages));
}

void SubscriptionMetrics::set_connected(bool connected) {
  if (series_) series_->use(series_->connected, series_->catalog.connected).set(connected ? 1 : 0);
}

void SubscriptionMetrics::set_in_flight(std::size_t calls) {
  if (!series_) return;
  series_->use(series_->in_flight, series_->catalog.in_flight).add(change(in_flight_, calls));
}

void SubscriptionMetrics::set_awaiting_retry(std::size_t messages) {
  if (!series_) return;
  series_->use(series_->awaiting_retry, series_->catalog.awaiting_retry)
      .add(change(awaiting_retry_, messages));
}

void SubscriptionMetrics::retried(std::size_t messages) {
  if (!series_) return;
  series_->use(series_->retries, series_->catalog.retries).add(static_cast<double>(messages));
}

void SubscriptionMetrics::dead_lettered(std::size_t messages) {
  if (!series_) return;
  series_->use(series_->dead_letters, series_->catalog.dead_letters)
      .add(static_cast<double>(messages));
}

void SubscriptionMetrics::discarded(Discard cause, std::size_t messages) {
  if (!series_) return;
  series_->catalog.discarded
      ->keep(pick(series_->discarded, cause),
             {series_->component, series_->topic, series_->name, pick(kCauses, cause)})
      .add(static_cast<double>(messages));
}

}  // namespace pillion::telemetry
