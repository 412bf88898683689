#include "sidecar/telemetry/metrics.h"

#include <doctest/doctest.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <ctime>

#include "components/base/text.h"
#include "sidecar/telemetry/http_labels.h"
#include "sidecar/telemetry/registry.h"

namespace pillion::telemetry {
namespace {

constexpr double kAbsent = -1;

Metrics make(const config::Metrics& settings = {}, std::string_view name_space = "") {
  Result<Metrics> metrics = Metrics::create(settings, "shop", name_space);
  REQUIRE(metrics);
  return *std::move(metrics);
}

// The value of a series. Its labels are written with ' for ".
double value(Metrics& metrics, std::string_view name, std::string labels = "") {
  std::ranges::replace(labels, '\'', '"');
  const std::string start = fmt::format("\n{}{} ", name, labels.empty() ? "" : "{" + labels + "}");
  const std::string page = metrics.render();
  const std::size_t at = page.find(start);
  return at == std::string::npos ? kAbsent : std::stod(page.substr(at + start.size(), 32));
}

std::size_t lines_starting(Metrics& metrics, std::string_view start) {
  const std::string page = metrics.render();
  const auto starts = [start](std::string_view line) { return line.starts_with(start); };
  return static_cast<std::size_t>(std::ranges::count_if(split_list(page, '\n'), starts));
}

TEST_CASE("a page is in Prometheus's text format") {
  Registry registry;
  registry.add({.name = "unused", .help = "Never shown."});
  registry.add({.name = "jobs", .help = "Jobs.", .labels = {{"z"}, {.name = "a", .fixed = ""}}})
      .at({"q\"\\\n\xff"})
      ->add(12'345'678);
  const auto sizes = registry
                         .add({.name = "size",
                               .help = "Size.",
                               .type = Family::Type::kHistogram,
                               .bounds = {1, 2.5}})
                         .at({});
  for (const double size : {0.5, 1.0, 2.0, 7.0}) sizes->observe(size);

  CHECK(registry.render() == R"(# HELP jobs Jobs.
# TYPE jobs counter
jobs{a="",z="q\"\\\n�"} 12345678
# HELP size Size.
# TYPE size histogram
size_bucket{le="1"} 2
size_bucket{le="2.5"} 3
size_bucket{le="+Inf"} 4
size_sum 10.5
size_count 4
)");
}

TEST_CASE("pub/sub has daprd's names, labels and buckets") {
  Metrics metrics = make();
  const auto topic = metrics.topic("bus", "t");
  CHECK(lines_starting(metrics, "dapr_") == 0);

  topic->egress(true, 1500us);
  metrics.topic("bus", "t")->egress(true, 200s);
  topic->bulk_egress(false, 1ms);
  topic->ingress(Outcome::kDrop, Outcome::kSuccess, 3ms);
  topic->ingress(Outcome::kDrop, Outcome::kSuccess, std::nullopt);
  topic->bulk_ingress(4ms);
  topic->bulk_ingress_entries(Outcome::kRetry, 7);
  topic->bulk_ingress_entries(Outcome::kDrop, 0);

  const struct {
    std::string name, labels;
    double want;
  } cases[] = {
      {"egress_count", "success='true',topic='t'", 2},
      {"egress_count", "success='false',topic='t'", kAbsent},
      {"egress_latencies_bucket", "success='true',topic='t',le='1'", 0},
      {"egress_latencies_bucket", "success='true',topic='t',le='2'", 1},
      {"egress_latencies_bucket", "success='true',topic='t',le='100000'", 1},
      {"egress_latencies_sum", "success='true',topic='t'", 200'001.5},
      {"egress_bulk_count", "success='false',topic='t'", 1},
      {"egress_bulk_latencies_count", "success='false',topic='t'", 1},
      {"ingress_count", "process_status='drop',status='success',topic='t'", 2},
      {"ingress_latencies_count", "process_status='drop',status='success',topic='t'", 1},
      {"ingress_bulk_count", "process_status='',topic='t'", 1},
      {"ingress_bulk_latencies_sum", "process_status='',topic='t'", 4},
      {"ingress_bulk_event_count", "process_status='RETRY',topic='t'", 7},
      {"ingress_bulk_event_count", "process_status='DROP',topic='t'", kAbsent},
  };
  for (const auto& c : cases) {
    CAPTURE(c.name);
    CHECK(value(metrics, "dapr_component_pubsub_" + c.name,
                "app_id='shop',component='bus',namespace=''," + c.labels) == c.want);
  }
  CHECK(lines_starting(metrics, "dapr_component_pubsub_egress_latencies_bucket") == 35);
}

TEST_CASE("topics beyond the limit share one series, and known ones keep theirs") {
  Metrics metrics = make({.latency_buckets = {1}});
  const auto first = metrics.topic("bus", "0");
  for (std::size_t i = 0; i < 3 * Family::kMaxSeries; ++i) {
    metrics.topic("bus", std::to_string(i))->egress(true, 1ms);
  }
  first->egress(true, 1ms);
  metrics.topic("bus", "0")->egress(true, 1ms);

  const std::string_view name = "dapr_component_pubsub_egress_count";
  CHECK(lines_starting(metrics, name) == Family::kMaxSeries + 1);
  CHECK(value(metrics, name,
              "app_id='shop',component='bus',namespace='',success='true',topic='0'") == 3);
  CHECK(value(metrics, name,
              "app_id='shop',component='_overflow_',namespace='',success='true',"
              "topic='_overflow_'") == 2 * Family::kMaxSeries);
}

TEST_CASE("a long label value is cut") {
  Metrics metrics = make();
  for (const char* end : {"a", "b"}) {
    metrics.topic("bus", std::string(5000, 't') + end)->egress(true, 1ms);
  }
  CHECK(value(metrics, "dapr_component_pubsub_egress_count",
              fmt::format("app_id='shop',component='bus',namespace='',success='true',topic='{}'",
                          std::string(Family::kMaxValueSize, 't'))) == 2);
}

TEST_CASE("calls are counted by protocol and direction") {
  Metrics metrics = make();
  const Call http{.verb = "POST", .path = "/a", .code = 204, .elapsed = 2ms, .request_bytes = 9};
  const Call grpc{.protocol = config::Protocol::kGrpc, .path = "/S/M", .code = 5, .elapsed = 3ms};
  for (Call call : {http, grpc}) {
    metrics.served(call);
    metrics.served(call);
    metrics.called_app(call);
    call.health_check = true;
    metrics.called_app(call);
  }

  const std::string over_http = ",method='POST',path='/a',status='204'";
  const std::string served = ",grpc_server_method='/S/M',grpc_server_status='NotFound'";
  const std::string called = ",grpc_client_method='/S/M',grpc_client_status='NotFound'";
  const struct {
    std::string name, labels;
    double want;
  } cases[] = {
      {"http_server_request_count", over_http, 2},
      {"http_server_response_count", over_http, 2},
      {"http_server_latency_sum", over_http, 4},
      {"http_server_request_bytes_sum", "", 18},
      {"http_client_completed_count", over_http, 1},
      {"http_client_roundtrip_latency_sum", over_http, 2},
      {"http_client_sent_bytes_sum", ",method='POST',path='/a',status=''", 9},
      {"http_healthprobes_completed_count", ",status='204'", 1},
      {"grpc_io_server_completed_rpcs", served, 2},
      {"grpc_io_server_server_latency_sum", served, 6},
      {"grpc_io_client_completed_rpcs", called, 1},
      {"grpc_io_client_roundtrip_latency_sum", called, 3},
      {"grpc_io_healthprobes_completed_count", ",grpc_client_status='NotFound'", 1},
  };
  for (const auto& c : cases) {
    CAPTURE(c.name);
    CHECK(value(metrics, "dapr_" + c.name, "app_id='shop'" + c.labels) == c.want);
  }
}

TEST_CASE("the HTTP options decide the path and the method") {
  const std::vector<std::string> patterns{"/a/{id}", "/a/b", "/a/{id}/{rest...}", "tree/",
                                          "/x/{$}"};
  const struct {
    std::string_view path, high, low;
  } cases[] = {
      {"/a/1", "/a/{id}", "/a/{id}"},
      {"//a//b", "/a/b", "/a/b"},
      {"/a/1/2/3", "/a/{id}/{rest...}", "/a/{id}/{rest...}"},
      {"/tree/leaf", "/tree/", "/tree/"},
      {"/x/", "/x/{$}", "/x/{$}"},
      {"/x/y", "/x/y", ""},
      {"/a/", "/a/", ""},
      {"", "/", ""},
      {"dapr/subscribe", "/dapr/subscribe", "/dapr/subscribe"},
  };
  for (const auto& c : cases) {
    CHECK(path_label({.path_matching = patterns}, c.path) == c.high);
    CHECK(path_label({.increased_cardinality = false, .path_matching = patterns}, c.path) == c.low);
  }
  CHECK(method_label({}, "BREW") == "UNKNOWN");

  Metrics metrics = make({.increased_cardinality = false, .exclude_verbs = true});
  metrics.served({.verb = "GET", .path = "/a", .code = 200});
  metrics.served({.verb = "PUT", .path = "/b", .code = 200});
  CHECK(value(metrics, "dapr_http_server_request_count",
              "app_id='shop',method='',path='',status='200'") == 2);
  CHECK(lines_starting(metrics, "dapr_http_server_response_count") == 0);
}

TEST_CASE("rules rewrite one label of one metric") {
  const struct {
    std::string pattern, replacement, want;
  } cases[] = {
      {R"(\d+)", "N", "user-N"},
      {R"((\w+)-\d+)", "$1", "user"},
      {R"((?P<kind>\w+)-\d+)", "${kind}s", "users"},
      {R"(\d+)", R"($$\$9)", R"(user-$\\)"},
  };
  for (const auto& c : cases) {
    const std::string name = "dapr_component_pubsub_egress_count";
    Metrics metrics = make({.rules = {{name, "topic", c.replacement, c.pattern}}}, "ns-1");
    metrics.topic("bus", "user-1")->egress(true, 1ms);
    metrics.topic("bus", "user-22")->egress(true, 1ms);
    CHECK(value(metrics, name,
                "app_id='shop',component='bus',namespace='ns-1',success='true',topic='" + c.want +
                    "'") == 2);
    CHECK(lines_starting(metrics, "dapr_component_pubsub_egress_latencies_count") == 2);
  }

  const Result<Metrics> bad = Metrics::create({.rules = {{"m", "path", "", "(a"}}}, "shop", "");
  REQUIRE_FALSE(bad);
  CHECK(bad.error().message.starts_with(R"(metrics.rules: the regex for label "path" of "m": )"));
}

TEST_CASE("error codes are counted only on request") {
  for (const bool wanted : {false, true}) {
    Metrics metrics = make({.record_error_codes = wanted});
    metrics.api_error("ERR_X", "pubsub");
    CHECK(value(metrics, "dapr_error_code_total",
                "app_id='shop',category='pubsub',error_code='ERR_X'") == (wanted ? 1 : kAbsent));
  }
}

TEST_CASE("components and resiliency policies are counted") {
  Metrics metrics = make();
  metrics.component_loaded("pubsub.redis");
  metrics.component_failed("pubsub.redis", "bus", "init");
  metrics.resiliency_loaded("r");
  CHECK(value(metrics, "dapr_runtime_component_loaded", "app_id='shop'") == 1);
  CHECK(value(metrics, "dapr_runtime_component_init_total",
              "app_id='shop',component='pubsub.redis'") == 1);
  CHECK(value(metrics, "dapr_runtime_component_init_fail_total",
              "app_id='shop',component='pubsub.redis',componentName='bus',reason='init'") == 1);
  CHECK(value(metrics, "dapr_resiliency_loaded", "app_id='shop',name='r',namespace=''") == 1);

  PolicyUse use{.resource = "r", .component = "bus"};
  metrics.policy_applied(use);
  use.kind = PolicyUse::Kind::kCircuitBreaker;
  metrics.policy_applied(use);
  use.breaker = PolicyUse::Breaker::kOpen;
  metrics.policy_activated(use);
  const auto of = [&metrics](std::string_view name, const char* policy, const char* status) {
    return value(metrics, name,
                 fmt::format("app_id='shop',flow_direction='inbound',name='r',namespace='',"
                             "policy='{}',status='{}',target='Pubsub_bus'",
                             policy, status));
  };
  CHECK(of("dapr_resiliency_count", "retry", "") == 1);
  CHECK(of("dapr_resiliency_count", "circuitbreaker", "closed") == 1);
  CHECK(of("dapr_resiliency_activations_total", "circuitbreaker", "open") == 1);
  CHECK(of("dapr_resiliency_cb_state", "circuitbreaker", "open") == 1);
  CHECK(of("dapr_resiliency_cb_state", "circuitbreaker", "closed") == 0);
}

TEST_CASE("a subscription's series last as long as one of its handles") {
  Metrics metrics = make();
  const std::string labels = "component='bus',subscription='',topic='t'";
  const auto of = [&](const std::string& name) {
    return value(metrics, "pillion_subscription_" + name, labels);
  };
  {
    SubscriptionMetrics first = metrics.subscription("bus", "t", "");
    first.set_backlog(40);
    first.set_connected(true);
    first.set_in_flight(5);
    first.set_in_flight(2);
    first.set_awaiting_retry(6);
    first.retried(3);
    first.discarded(Discard::kExpired);
    const SubscriptionMetrics moved = std::move(first);
    {
      SubscriptionMetrics second = metrics.subscription("bus", "t", "");
      second.set_in_flight(1);
      second.retried();
      second.dead_lettered();
      CHECK(of("in_flight") == 3);
      CHECK(of("dead_letters_total") == 1);
    }
    CHECK(of("in_flight") == 2);
    CHECK(of("retries_total") == 4);
    CHECK(of("dead_letters_total") == 1);
    CHECK(of("backlog") == 40);
    CHECK(of("connected") == 1);
    CHECK(of("awaiting_retry") == 6);
    CHECK(value(metrics, "pillion_subscription_discarded_total", "cause='expired'," + labels) == 1);
  }
  CHECK(lines_starting(metrics, "pillion_") == 0);

  // Those that are gone do not count towards the limit.
  for (std::size_t i = 0; i < Family::kMaxSeries; ++i) {
    metrics.subscription("bus", std::to_string(i), "").set_backlog(1);
  }
  SubscriptionMetrics again = metrics.subscription("bus", "t", "");
  again.set_backlog(7);
  CHECK(of("backlog") == 7);
}

TEST_CASE("the process is measured at each scrape") {
  Metrics metrics = make();
  CHECK(value(metrics, "process_cpu_seconds_total") > 0);
  CHECK(value(metrics, "process_resident_memory_bytes") > 1e6);
  CHECK(std::abs(value(metrics, "process_start_time_seconds") -
                 static_cast<double>(std::time(nullptr))) < 3600);
  const double before = value(metrics, "process_open_fds");
  const int descriptor = open("/dev/null", O_RDONLY | O_CLOEXEC);
  CHECK(value(metrics, "process_open_fds") == before + 1);
  close(descriptor);
}

TEST_CASE("metrics that are off record nothing") {
  Metrics metrics = make({.enabled = false});
  metrics.topic("bus", "t")->egress(true, 1ms);
  metrics.subscription("bus", "t", "").set_in_flight(1);
  metrics.served({});
  metrics.policy_applied({});
  CHECK(metrics.render().empty());
}

}  // namespace
}  // namespace pillion::telemetry
