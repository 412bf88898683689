#include "sidecar/telemetry/catalog.h"

#include <array>
#include <string>
#include <utility>
#include <vector>

namespace pillion::telemetry {
namespace {

using Labels = std::vector<Label>;
using Type = Family::Type;

constexpr std::array<double, 34> kLatencyBounds{
    1,   2,   3,   4,    5,    6,    8,     10,    13,    16,    20,  25,
    30,  40,  50,  65,   80,   100,  130,   160,   200,   250,   300, 400,
    500, 650, 800, 1000, 2000, 5000, 10000, 20000, 50000, 100000};

constexpr double kKiB = 1024;
constexpr double kMiB = 1024 * kKiB;
constexpr std::array<double, 13> kSizeBounds{
    kKiB,     2 * kKiB,  4 * kKiB,  16 * kKiB,  64 * kKiB,   256 * kKiB, kMiB,
    4 * kMiB, 16 * kMiB, 64 * kMiB, 256 * kMiB, 1024 * kMiB, 4096 * kMiB};

Label plain(std::string_view name) { return {.name = name}; }
Label unbounded(std::string_view name) { return {.name = name, .open = true}; }
Label fixed(std::string_view name, std::string_view value) {
  return {.name = name, .fixed = std::string(value)};
}

Labels with(Labels labels, Label more) {
  labels.push_back(std::move(more));
  return labels;
}

// Adds families as daprd has them: after "dapr_", and with the label app_id.
struct DaprFamilies {
  Registry& registry;
  std::string_view app_id;
  std::vector<double> latency_bounds;

  Family* add(const std::string& name, Labels labels, std::string_view help,
              Type type = Type::kCounter, std::vector<double> bounds = {}) {
    return &registry.add({.name = "dapr_" + name,
                          .help = help,
                          .type = type,
                          .labels = with(std::move(labels), fixed("app_id", app_id)),
                          .bounds = std::move(bounds)});
  }

  Catalog::Timed timed(const std::string& count, const std::string& latency, const Labels& labels,
                       std::string_view help) {
    return {add(count, labels, help),
            add(latency, labels, "Latency in milliseconds.", Type::kHistogram, latency_bounds)};
  }

  Family* sizes(const std::string& name, Labels labels) {
    return add(name, std::move(labels), "Body size in bytes.", Type::kHistogram,
               {kSizeBounds.begin(), kSizeBounds.end()});
  }
};

void add_pubsub(Catalog& catalog, DaprFamilies& dapr, const Label& name_space) {
  const Labels topic{unbounded("component"), unbounded("topic"), name_space};
  const auto timed = [&dapr](const std::string& name, const Labels& labels, std::string_view help) {
    const std::string stem = "component_pubsub_" + name;
    return dapr.timed(stem + "_count", stem + "_latencies", labels, help);
  };
  const Labels sent = with(topic, plain("success"));
  const Labels processed = with(topic, plain("process_status"));
  catalog.egress = timed("egress", sent, "Messages published.");
  catalog.bulk_egress = timed("egress_bulk", sent, "Bulk publishes.");
  catalog.ingress = timed("ingress", with(processed, plain("status")), "Deliveries, by outcome.");
  catalog.bulk_ingress =
      timed("ingress_bulk", with(topic, fixed("process_status", "")), "Batches delivered.");
  catalog.bulk_entries = dapr.add("component_pubsub_ingress_bulk_event_count", processed,
                                  "Messages delivered in batches, by outcome.");
}

void add_http(Catalog& catalog, DaprFamilies& dapr) {
  const Labels call{plain("method"), unbounded("path"), plain("status")};
  catalog.http_server = {
      dapr.timed("http_server_request_count", "http_server_latency", call, "HTTP requests served."),
      dapr.sizes("http_server_request_bytes", {}), dapr.sizes("http_server_response_bytes", {})};
  catalog.http_responses = dapr.add("http_server_response_count", call, "HTTP responses sent.");
  catalog.http_client = {dapr.timed("http_client_completed_count", "http_client_roundtrip_latency",
                                    call, "HTTP calls to the app."),
                         dapr.sizes("http_client_sent_bytes",
                                    {plain("method"), unbounded("path"), fixed("status", "")}),
                         dapr.sizes("http_client_received_bytes", {})};
  catalog.http_probes =
      dapr.timed("http_healthprobes_completed_count", "http_healthprobes_roundtrip_latency",
                 {plain("status")}, "HTTP health probes of the app.");
}

void add_grpc(Catalog& catalog, DaprFamilies& dapr) {
  const Labels served{unbounded("grpc_server_method")};
  const Labels called{unbounded("grpc_client_method")};
  catalog.grpc_server = {
      dapr.timed("grpc_io_server_completed_rpcs", "grpc_io_server_server_latency",
                 with(served, plain("grpc_server_status")), "gRPC calls served."),
      dapr.sizes("grpc_io_server_received_bytes_per_rpc", served),
      dapr.sizes("grpc_io_server_sent_bytes_per_rpc", served)};
  catalog.grpc_client = {
      dapr.timed("grpc_io_client_completed_rpcs", "grpc_io_client_roundtrip_latency",
                 with(called, plain("grpc_client_status")), "gRPC calls to the app."),
      dapr.sizes("grpc_io_client_sent_bytes_per_rpc", called),
      dapr.sizes("grpc_io_client_received_bytes_per_rpc", called)};
  catalog.grpc_probes =
      dapr.timed("grpc_io_healthprobes_completed_count", "grpc_io_healthprobes_roundtrip_latency",
                 {plain("grpc_client_status")}, "gRPC health probes of the app.");
}

void add_runtime(Catalog& catalog, DaprFamilies& dapr) {
  catalog.api_errors = dapr.add("error_code_total", {unbounded("error_code"), plain("category")},
                                "API errors, by code.");
  catalog.components_loaded = dapr.add("runtime_component_loaded", {}, "Components loaded.");
  catalog.components_started = dapr.add("runtime_component_init_total", {unbounded("component")},
                                        "Components started, by type.");
  catalog.components_failed =
      dapr.add("runtime_component_init_fail_total",
               {unbounded("component"), unbounded("componentName"), plain("reason")},
               "Components that failed to start.");
}

void add_resiliency(Catalog& catalog, DaprFamilies& dapr, const Label& name_space) {
  const Labels use{unbounded("name"),   plain("policy"), plain("flow_direction"),
                   unbounded("target"), plain("status"), name_space};
  catalog.resiliency_loaded = dapr.add("resiliency_loaded", {unbounded("name"), name_space},
                                       "Resiliency resources loaded.");
  catalog.policies_applied = dapr.add("resiliency_count", use, "Calls that a policy governed.");
  catalog.policies_activated =
      dapr.add("resiliency_activations_total", use, "Retries, timeouts and changes of a breaker.");
  catalog.breaker_state =
      dapr.add("resiliency_cb_state", use, "1 for the state that a breaker is in.", Type::kGauge);
}

void add_subscriptions(Catalog& catalog, Registry& registry) {
  const auto add = [&registry](const std::string& name, Type type, const Labels& labels,
                               std::string_view help) {
    return &registry.add({.name = "pillion_subscription_" + name,
                          .help = help,
                          .type = type,
                          .labels = labels,
                          .transient = true});
  };
  const Labels labels{unbounded("component"), unbounded("topic"), unbounded("subscription")};
  catalog.backlog = add("backlog", Type::kGauge, labels, "Messages that wait on the broker.");
  catalog.connected = add("connected", Type::kGauge, labels, "1 while the broker is connected.");
  catalog.in_flight = add("in_flight", Type::kGauge, labels, "Calls to the app in progress.");
  catalog.awaiting_retry =
      add("awaiting_retry", Type::kGauge, labels, "Messages that wait for their next attempt.");
  catalog.retries = add("retries_total", Type::kCounter, labels, "Attempts after the first.");
  catalog.dead_letters =
      add("dead_letters_total", Type::kCounter, labels, "Messages kept as dead letters.");
  catalog.discarded = add("discarded_total", Type::kCounter, with(labels, plain("cause")),
                          "Messages let go unhandled, by cause.");
}

}  // namespace

void Catalog::Timed::record(TimedSeries& series, std::initializer_list<std::string_view> values,
                            std::optional<Duration> elapsed) const {
  count->keep(series.count, values).add();
  if (elapsed) latency->keep(series.latency, values).observe(in_milliseconds(*elapsed));
}

Catalog::Catalog(Registry& registry, const config::Metrics& settings, std::string_view app_id,
                 std::string_view name_space) {
  DaprFamilies dapr{registry, app_id, settings.latency_buckets};
  if (dapr.latency_bounds.empty()) {
    dapr.latency_bounds.assign(kLatencyBounds.begin(), kLatencyBounds.end());
  }
  const Label name_space_label = fixed("namespace", name_space);
  add_pubsub(*this, dapr, name_space_label);
  add_http(*this, dapr);
  add_grpc(*this, dapr);
  add_runtime(*this, dapr);
  add_resiliency(*this, dapr, name_space_label);
  add_subscriptions(*this, registry);
}

}  // namespace pillion::telemetry
