#include "sidecar/api/http_api.h"

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "sidecar/api/cors.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/net/url.h"

namespace pillion::api {
namespace {

enum class Port : std::uint8_t { kApi, kPublic };

struct Route {
  std::string_view methods;
  std::string_view path;
  int segments;  // that must follow `path`, at least; with 0, none may
  Task<net::Response> (*handler)(HttpCall&);
  std::string_view name;   // for logs
  std::string_view group;  // for the allow and deny lists

  [[nodiscard]] bool is_health() const { return group == "healthz"; }
  [[nodiscard]] bool is_pull() const { return group == "pull"; }
  [[nodiscard]] bool is_public() const { return is_health() || name == "GetMetadata"; }
};

// Also takes any path that has no route of its own, if the header dapr-app-id names a callee.
constexpr Route kInvoke{"*", "/v1.0/invoke", 1, invoke_method, "InvokeService", "invoke"};

// The first match wins.
constexpr std::array kRoutes{
    Route{"POST PUT", "/v1.0/publish/bulk", 2, publish_bulk, "BulkPublishEvent", "publish"},
    Route{"POST PUT", "/v1.0/publish", 2, publish_event, "PublishEvent", "publish"},
    Route{"POST PUT", "/v1.0-alpha1/publish/bulk", 2, publish_bulk, "BulkPublishEvent", "publish"},
    kInvoke,
    Route{"GET", "/v1.0/healthz", 0, health, "Healthz", "healthz"},
    Route{"GET", "/v1.0/healthz/outbound", 0, outbound_health, "HealthzOutbound", "healthz"},
    Route{"GET", "/v1.0/metadata", 0, get_metadata, "GetMetadata", "metadata"},
    Route{"PUT", "/v1.0/metadata", 1, put_metadata, "PutMetadata", "metadata"},
    Route{"POST", "/v1.0/shutdown", 0, shut_down, "Shutdown", "shutdown"},
    Route{"GET", "/pillion/v1/subscriptions", 0, list_subscriptions, "ListSubscriptions", "admin"},
    Route{"GET POST DELETE", "/pillion/v1/subscriptions", 2, control_subscription,
          "ControlSubscription", "admin"},
    Route{"GET DELETE", "/pillion/v1/test/published", 0, test_events, "TestPublished", "admin"},
    Route{"POST", "/api/Publish", 0, pull_publish, "PullPublish", "pull"},
    Route{"POST", "/api/Subscribe", 0, pull_subscribe, "PullSubscribe", "pull"},
    Route{"POST", "/api/Acknowledge", 0, pull_acknowledge, "PullAcknowledge", "pull"},
};

constexpr auto kOtherApis = std::to_array<std::string_view>(
    {"actors", "bindings", "configuration", "conversation", "crypto", "job", "jobs", "lock",
     "secrets", "state", "unlock", "workflows"});

bool is_listed(std::string_view method, std::string_view methods) {
  return methods == "*" || std::ranges::count(split_list(methods, ' '), method) > 0;
}

// A web page in the operator's browser can reach loopback, and must not pause or purge anything.
bool is_cross_origin(const net::Request& request) {
  const std::optional<std::string_view> origin = request.headers.find("Origin");
  return origin && !origin->ends_with("://" + request.host);
}

bool matches(const Route& route, const net::Request& request, std::string_view path) {
  const std::string_view method = request.method;
  if (route.is_pull()) {  // with that header, the path is another app's
    return method == route.methods && equal_ignoring_case(path, route.path) &&
           !request.headers.find("dapr-app-id");
  }
  if (!path.starts_with(route.path) || !is_listed(method, route.methods)) return false;
  const std::string_view rest = path.substr(route.path.size());
  if (route.segments == 0) return rest.empty();
  return rest.starts_with('/') && std::ranges::count(rest, '/') >= route.segments;
}

const Route* find_route(const Backend& backend, Port port, const net::Request& request,
                        std::string_view path) {
  const Route* route =
      std::ranges::find_if(kRoutes, [&](const Route& one) { return matches(one, request, path); });
  if (route == kRoutes.end()) route = request.headers.find("dapr-app-id") ? &kInvoke : nullptr;
  if (route == nullptr || (port == Port::kPublic && !route->is_public())) return nullptr;
  const bool allowed = backend.configuration.api.allows(
      {.name = route->group,
       .version = route->path.starts_with("/v1.0-alpha1") ? "v1alpha1" : "v1",
       .route = route->path.substr(1)});
  return allowed ? route : nullptr;
}

// What follows the route's own part. Cleaning must not turn the topic "a//b" into "a/b".
std::string_view rest_of(const Route& route, std::string_view written, std::string_view cleaned) {
  if (route.segments == 0 || &route == &kInvoke) return {};
  const std::string_view rest = cleaned.substr(route.path.size() + 1);
  const std::size_t last = cleaned.find('/', route.path.size() + 1) + 2;
  const bool plain = route.segments > 1 && written.starts_with(cleaned.substr(0, last)) &&
                     written.find("/.") == std::string_view::npos;
  if (!plain) return rest;
  return written.substr(0, written.find_last_not_of('/') + 1).substr(route.path.size() + 1);
}

net::Response no_route(const net::Request& request, std::string_view path) {
  if (path.starts_with("/v1.0")) {
    const std::string_view rest = path.substr(path.find('/', 1) + 1);
    const std::string_view api = rest.substr(0, rest.find('/'));
    if (std::ranges::count(kOtherApis, api) > 0) {
      return error_response(501, "ERR_NOT_SUPPORTED",
                            not_supported(fmt::format("the {} API", api)));
    }
  }
  return error_response(404, "ERR_DIRECT_INVOKE",
                        fmt::format("no route for {:.20} {:.200}", request.method, path));
}

void add_trace_headers(const telemetry::Span& span, std::string_view baggage, net::Headers& out) {
  if (span.context().valid()) out.add("traceparent", span.traceparent());
  if (!span.tracestate().empty()) out.add("tracestate", span.tracestate());
  if (!baggage.empty()) out.add("baggage", baggage);
}

Task<net::Response> serve(Backend& backend, Port port, net::Request& request) {
  const TimePoint start = now();
  const net::Target target = net::split_target(request.target);
  const std::string path = net::clean_path(target.path);
  const Route* route = find_route(backend, port, request, path);
  const bool health_check = route != nullptr && route->is_health();

  const net::Headers& headers = request.headers;
  const bool traced = !health_check && backend.tracer.enabled();
  const std::string_view baggage = traced ? headers.get("baggage") : "";
  telemetry::Span span;
  if (traced) {
    span = backend.tracer.start_call(path, {headers.get("traceparent"), headers.get("tracestate")});
  }
  const std::string_view test_id = backend.flags.test_mode ? headers.get("pillion-test-id") : "";
  HttpCall call{.backend = backend,
                .request = request,
                .query = target.query,
                .caller = {config::Protocol::kHttp, path, span, baggage, test_id}};

  net::Response response;
  if (port == Port::kApi && !health_check && !backend.admits(headers.get("dapr-api-token"))) {
    response = text_response(401, "invalid api token\n");
  } else if (const Status legal = baggage.empty() ? Status() : telemetry::check_baggage(baggage);
             !legal) {
    response = text_response(400, legal.error().message + "\n");
  } else if (route == nullptr) {
    response = no_route(request, path);
  } else if ((route->group == "admin" || route->is_pull()) && is_cross_origin(request)) {
    response =
        error_response(403, "ERR_PILLION_ORIGIN", "pages of another origin may not call this");
  } else {
    call.rest = rest_of(*route, target.path, path);
    response = co_await route->handler(call);
    add_trace_headers(span, baggage, response.headers);
  }

  backend.record({.verb = request.method,
                  .path = path,
                  .code = response.status,
                  .elapsed = now() - start,
                  .request_bytes = request.body.size(),
                  .response_bytes = response.body.size(),
                  .topic = call.topic,
                  .endpoint = route != nullptr ? route->name : "",
                  .user_agent = headers.get("User-Agent"),
                  .health_check = health_check},
                 span);
  co_return response;
}

Task<net::Response> serve_with_cors(Backend& backend, net::Request& request) {
  const std::span origins(backend.flags.allowed_origins);
  if (auto answer = answer_preflight(origins, request)) co_return std::move(*answer);
  net::Response response = co_await serve(backend, Port::kApi, request);
  add_cors_headers(origins, request, response);
  co_return response;
}

}  // namespace

Task<net::Response> serve_http(Backend& backend, net::Request& request) {
  if (backend.flags.allowed_origins.empty()) return serve(backend, Port::kApi, request);
  return serve_with_cors(backend, request);
}

Task<net::Response> serve_public(Backend& backend, net::Request& request) {
  return serve(backend, Port::kPublic, request);
}

Task<net::Response> serve_metrics(Backend& backend, net::Request& /*request*/) {
  co_await backend.subscriptions.measure(deadline_in(500ms));
  net::Response response{.body = backend.metrics.render()};
  response.headers.add("Content-Type", telemetry::Metrics::kContentType);
  co_return response;
}

}  // namespace pillion::api
