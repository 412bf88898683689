#include "sidecar/telemetry/metrics.h"

#include <utility>
#include <vector>

#include "sidecar/net/grpc.h"
#include "sidecar/telemetry/catalog.h"
#include "sidecar/telemetry/http_labels.h"
#include "sidecar/telemetry/label_rules.h"
#include "sidecar/telemetry/memo.h"
#include "sidecar/telemetry/process_metrics.h"

namespace pillion::telemetry {
namespace {

using Values = std::initializer_list<std::string_view>;

// Where calls with one verb, path and code are recorded. The first two are always there.
struct CallSeries {
  std::shared_ptr<Series> count;
  std::shared_ptr<Series> latency;
  std::shared_ptr<Series> request_bytes;
  std::shared_ptr<Series> response_bytes;
  std::shared_ptr<Series> responses;

  void record(const Call& call) const {
    count->add();
    latency->observe(in_milliseconds(call.elapsed));
    if (request_bytes) request_bytes->observe(static_cast<double>(call.request_bytes));
    if (response_bytes) response_bytes->observe(static_cast<double>(call.response_bytes));
    if (responses) responses->add();
  }
};

CallSeries find_series(const Catalog::Timed& families, Values values) {
  return {.count = families.count->at(values), .latency = families.latency->at(values)};
}

CallSeries find_series(const Catalog::Calls& families, Values call, Values request,
                       Values response) {
  CallSeries series = find_series(families.completed, call);
  series.request_bytes = families.request_bytes->at(request);
  series.response_bytes = families.response_bytes->at(response);
  return series;
}

std::string status_label(const Call& call) {
  if (call.is_http()) return std::to_string(call.code);
  return std::string(net::name_of(static_cast<net::GrpcCode>(call.code)));
}

CallSeries grpc_series(const Catalog::Calls& families, const Call& call) {
  return find_series(families, {call.path, status_label(call)}, {call.path}, {call.path});
}

constexpr std::array<std::string_view, 3> kBreakerStates{"closed", "half-open", "open"};

bool is_breaker(const PolicyUse& use) { return use.kind == PolicyUse::Kind::kCircuitBreaker; }

std::string_view status_label(const PolicyUse& use) {
  return is_breaker(use) ? kBreakerStates.at(static_cast<std::size_t>(use.breaker)) : "";
}

std::shared_ptr<Series> policy_series(Family* family, const PolicyUse& use,
                                      std::string_view status) {
  constexpr std::array<std::string_view, 3> kKinds{"retry", "timeout", "circuitbreaker"};
  const std::string target = "Pubsub_" + std::string(use.component);
  return family->at({use.resource, kKinds.at(static_cast<std::size_t>(use.kind)),
                     use.inbound ? "inbound" : "outbound", target, status});
}

// Where one use of a policy is recorded.
struct PolicySeries {
  std::shared_ptr<Series> applied;
  std::shared_ptr<Series> activated;
  std::array<std::shared_ptr<Series>, kBreakerStates.size()> states;
};

}  // namespace

struct Metrics::State {
  State(config::Metrics chosen, Family::Rewrite rules, std::string_view app_id,
        std::string_view name_space)
      : settings(std::move(chosen)),
        registry(std::move(rules)),
        catalog(registry, settings, app_id, name_space) {}

  [[nodiscard]] CallSeries server_series(const Call& call) const {
    if (!call.is_http()) return grpc_series(catalog.grpc_server, call);
    const std::string path = path_label(settings, call.path);
    const std::string status = status_label(call);
    const Values labels{method_label(settings, call.verb), path, status};
    CallSeries series = find_series(catalog.http_server, labels, {}, {});
    if (settings.increased_cardinality) series.responses = catalog.http_responses->at(labels);
    return series;
  }

  [[nodiscard]] CallSeries client_series(const Call& call) const {
    const std::string status = status_label(call);
    if (call.health_check) {
      return find_series(call.is_http() ? catalog.http_probes : catalog.grpc_probes, {status});
    }
    if (!call.is_http()) return grpc_series(catalog.grpc_client, call);
    const std::string_view method = method_label(settings, call.verb);
    const std::string path = path_label(settings, call.path);
    return find_series(catalog.http_client, {method, path, status}, {method, path}, {});
  }

  // Counts `use` in one of its two counters, and shows the state of its breaker.
  void record(const PolicyUse& use, Family* family, std::shared_ptr<Series> PolicySeries::*member) {
    const std::string_view status = status_label(use);
    PolicySeries& series = policies.at({use.resource, use.component, status},
                                       static_cast<int>(use.kind) * 2 + (use.inbound ? 1 : 0));
    std::shared_ptr<Series>& counter = series.*member;
    if (!counter) counter = policy_series(family, use, status);
    counter->add();
    if (!is_breaker(use)) return;
    for (std::size_t i = 0; i < kBreakerStates.size(); ++i) {
      std::shared_ptr<Series>& gauge = series.states[i];
      if (!gauge) gauge = policy_series(catalog.breaker_state, use, kBreakerStates[i]);
      gauge->set(kBreakerStates[i] == status ? 1 : 0);
    }
  }

  config::Metrics settings;
  Registry registry;
  Catalog catalog;
  Memo<std::shared_ptr<TopicMetrics>> topics;
  Memo<CallSeries> served;
  Memo<CallSeries> called;
  Memo<PolicySeries> policies;
  std::vector<std::weak_ptr<SubscriptionSeries>> subscriptions;
};

Metrics::Metrics() = default;
Metrics::Metrics(Metrics&& other) noexcept = default;
Metrics& Metrics::operator=(Metrics&& other) noexcept = default;
Metrics::~Metrics() = default;

Result<Metrics> Metrics::create(const config::Metrics& settings, std::string_view app_id,
                                std::string_view name_space) {
  Metrics metrics;
  if (!settings.enabled) return metrics;
  Result<Family::Rewrite> rules = compile_rules(settings.rules);
  if (!rules) return rules.error();
  metrics.state_ = std::make_unique<State>(settings, *std::move(rules), app_id, name_space);
  return metrics;
}

std::shared_ptr<TopicMetrics> Metrics::topic(std::string_view component, std::string_view topic) {
  if (!state_) {
    static const auto kOff = std::make_shared<TopicMetrics>(nullptr, "", "");
    return kOff;
  }
  std::shared_ptr<TopicMetrics>& handle = state_->topics.at({component, topic});
  if (!handle) handle = std::make_shared<TopicMetrics>(&state_->catalog, component, topic);
  return handle;
}

SubscriptionMetrics Metrics::subscription(std::string_view component, std::string_view topic,
                                          std::string_view name) {
  if (!state_) return {};
  std::erase_if(state_->subscriptions, [](const auto& known) { return known.expired(); });
  for (const std::weak_ptr<SubscriptionSeries>& known : state_->subscriptions) {
    std::shared_ptr<SubscriptionSeries> series = known.lock();
    if (series->topic == topic && series->component == component && series->name == name) {
      return SubscriptionMetrics(std::move(series));
    }
  }
  auto series = std::make_shared<SubscriptionSeries>(SubscriptionSeries{
      state_->catalog, std::string(component), std::string(topic), std::string(name)});
  state_->subscriptions.emplace_back(series);
  return SubscriptionMetrics(std::move(series));
}

void Metrics::served(const Call& call) {
  if (!state_) return;
  CallSeries& series = state_->served.at({call.verb, call.path}, call.code);
  if (!series.count) series = state_->server_series(call);
  series.record(call);
}

void Metrics::called_app(const Call& call) {
  if (!state_) return;
  CallSeries& series =
      state_->called.at({call.verb, call.path}, call.code * 2 + (call.health_check ? 1 : 0));
  if (!series.count) series = state_->client_series(call);
  series.record(call);
}

void Metrics::api_error(std::string_view code, std::string_view category) {
  if (!state_ || !state_->settings.record_error_codes) return;
  state_->catalog.api_errors->at({code, category})->add();
}

void Metrics::component_loaded(std::string_view type) {
  if (!state_) return;
  state_->catalog.components_loaded->at({})->add();
  state_->catalog.components_started->at({type})->add();
}

void Metrics::component_failed(std::string_view type, std::string_view name,
                               std::string_view reason) {
  if (state_) state_->catalog.components_failed->at({type, name, reason})->add();
}

void Metrics::resiliency_loaded(std::string_view resource) {
  if (state_) state_->catalog.resiliency_loaded->at({resource})->add();
}

void Metrics::policy_applied(const PolicyUse& use) {
  if (state_) state_->record(use, state_->catalog.policies_applied, &PolicySeries::applied);
}

void Metrics::policy_activated(const PolicyUse& use) {
  if (state_) state_->record(use, state_->catalog.policies_activated, &PolicySeries::activated);
}

std::string Metrics::render() {
  return state_ ? state_->registry.render() + render_process_metrics() : "";
}

}  // namespace pillion::telemetry
