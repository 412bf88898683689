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

SubscriptionMetrics::SubscriptionMetrics(Catalog* catalog, std::string_view component,
                                         std::string_view topic, std::string_view name)
    : catalog_(catalog), component_(component), topic_(topic), name_(name) {}

SubscriptionMetrics::~SubscriptionMetrics() {
  if (in_flight_.series) in_flight_.set(0);
  if (awaiting_retry_.series) awaiting_retry_.set(0);
}

void SubscriptionMetrics::Share::set(std::size_t next) {
  series->add(static_cast<double>(next) - static_cast<double>(value));
  value = next;
}

Series& SubscriptionMetrics::use(std::shared_ptr<Series>& series, Family* family) {
  return family->keep(series, {component_, topic_, name_});
}

void SubscriptionMetrics::set_backlog(std::uint64_t messages) {
  if (catalog_ != nullptr) use(backlog_, catalog_->backlog).set(static_cast<double>(messages));
}

void SubscriptionMetrics::set_connected(bool connected) {
  if (catalog_ != nullptr) use(connected_, catalog_->connected).set(connected ? 1 : 0);
}

void SubscriptionMetrics::set_in_flight(std::size_t calls) {
  if (catalog_ == nullptr) return;
  use(in_flight_.series, catalog_->in_flight);
  in_flight_.set(calls);
}

void SubscriptionMetrics::set_awaiting_retry(std::size_t messages) {
  if (catalog_ == nullptr) return;
  use(awaiting_retry_.series, catalog_->awaiting_retry);
  awaiting_retry_.set(messages);
}

void SubscriptionMetrics::retried(std::size_t messages) {
  if (catalog_ != nullptr) use(retries_, catalog_->retries).add(static_cast<double>(messages));
}

void SubscriptionMetrics::dead_lettered(std::size_t messages) {
  if (catalog_ == nullptr) return;
  use(dead_letters_, catalog_->dead_letters).add(static_cast<double>(messages));
}

void SubscriptionMetrics::discarded(Discard cause, std::size_t messages) {
  if (catalog_ == nullptr) return;
  catalog_->discarded
      ->keep(pick(discarded_, cause), {component_, topic_, name_, pick(kCauses, cause)})
      .add(static_cast<double>(messages));
}

}  // namespace pillion::telemetry
