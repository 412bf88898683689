#include "sidecar/api/http_api.h"

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "sidecar/api/browser_guard.h"
#include "sidecar/api/cors.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/net/url.h"

namespace pillion::api {
namespace {

enum class Port : std::uint8_t { kApi, kPublic };

struct Route {
  std::string_view methods;
  // The last {placeholder} takes any number of segments, unless something follows it.
  std::string_view pattern;
  Task<net::Response> (*handler)(HttpCall&);
  std::string_view name;   // for logs
  std::string_view group;  // for the allow and deny lists
  Guard guard = Guard::kNone;

  // The pattern before its placeholders, the segments from there on, and what follows them.
  std::string_view path = pattern.substr(0, pattern.find("/{"));
  std::ptrdiff_t segments = std::ranges::count(pattern.substr(path.size()), '/');
  std::string_view ending = segments == 0 ? "" : pattern.substr(pattern.rfind('}') + 1);

  [[nodiscard]] bool is_health() const { return group == "healthz"; }
  [[nodiscard]] bool is_pull() const { return group == "pull"; }
  [[nodiscard]] bool is_public() const { return is_health() || name == "GetMetadata"; }
  // The console's files hold no data, and its page asks for the token.
  [[nodiscard]] bool needs_token() const { return !is_health() && guard != Guard::kPage; }
};

constexpr Route admin(std::string_view methods, std::string_view pattern,
                      Task<net::Response> (*handler)(HttpCall&),
                      std::string_view name = "ControlSubscription") {
  return {methods, pattern, handler, name, "admin", Guard::kAdmin};
}

// Also takes any path that has no route of its own, if the header dapr-app-id names a callee.
constexpr Route kInvoke{"*", "/v1.0/invoke/{call}", invoke_method, "InvokeService", "invoke"};

// The first match wins. A test holds docs/openapi.yaml against this list.
constexpr std::array kRoutes{
    Route{"POST PUT", "/v1.0/publish/bulk/{pubsub}/{topic}", publish_bulk, "BulkPublishEvent",
          "publish"},
    Route{"POST PUT", "/v1.0/publish/{pubsub}/{topic}", publish_event, "PublishEvent", "publish"},
    Route{"POST PUT", "/v1.0-alpha1/publish/bulk/{pubsub}/{topic}", publish_bulk,
          "BulkPublishEvent", "publish"},
    kInvoke,
    Route{"GET", "/v1.0/healthz", health, "Healthz", "healthz"},
    Route{"GET", "/v1.0/healthz/outbound", outbound_health, "HealthzOutbound", "healthz"},
    Route{"GET", "/v1.0/metadata", get_metadata, "GetMetadata", "metadata"},
    Route{"PUT", "/v1.0/metadata/{key}", put_metadata, "PutMetadata", "metadata"},
    Route{"POST", "/v1.0/shutdown", shut_down, "Shutdown", "shutdown"},
    Route{"POST", "/api/Publish", pull_publish, "PullPublish", "pull", Guard::kBrowsers},
    Route{"POST", "/api/Subscribe", pull_subscribe, "PullSubscribe", "pull", Guard::kBrowsers},
    Route{"POST", "/api/Acknowledge", pull_acknowledge, "PullAcknowledge", "pull",
          Guard::kBrowsers},
    admin("GET", "/pillion/v1", describe_api, "DescribeSidecar"),
    admin("GET", "/pillion/v1/subscriptions", list_subscriptions, "ListSubscriptions"),
    admin("POST", "/pillion/v1/subscriptions/{id}/pause", pause_subscription),
    admin("POST", "/pillion/v1/subscriptions/{id}/resume", resume_subscription),
    admin("GET", "/pillion/v1/subscriptions/{id}/dead-letters", list_dead_letters),
    admin("DELETE", "/pillion/v1/subscriptions/{id}/dead-letters", purge_dead_letters),
    admin("POST", "/pillion/v1/subscriptions/{id}/dead-letters/redrive", redrive_dead_letters),
    admin("GET", "/pillion/v1/tail", tail_topic, "TailTopic"),
    admin("GET DELETE", "/pillion/v1/test/published", test_events, "TestPublished"),
    Route{"GET", "/pillion", console_file, "Console", "admin", Guard::kPage},
    Route{"GET", "/pillion/assets/{file}", console_file, "Console", "admin", Guard::kPage},
};

constexpr auto kOtherApis = std::to_array<std::string_view>(
    {"actors", "bindings", "configuration", "conversation", "crypto", "job", "jobs", "lock",
     "secrets", "state", "unlock", "workflows"});

bool is_listed(std::string_view method, std::string_view methods) {
  return methods == "*" || std::ranges::count(split_list(methods, ' '), method) > 0;
}

bool matches(const Route& route, const net::Request& request, std::string_view path) {
  const std::string_view method = request.method;
  const bool may_be_an_apps = route.is_pull() || route.guard == Guard::kPage;
  if (may_be_an_apps && request.headers.find("dapr-app-id")) return false;
  if (route.is_pull()) return method == route.methods && equal_ignoring_case(path, route.path);
  if (!path.starts_with(route.path) || !is_listed(method, route.methods)) return false;
  const std::string_view rest = path.substr(route.path.size());
  if (route.segments == 0) return rest.empty();
  if (!rest.starts_with('/')) return false;
  const std::ptrdiff_t segments = std::ranges::count(rest, '/');
  if (route.ending.empty()) return segments >= route.segments;
  return segments == route.segments && rest.ends_with(route.ending);
}

bool is_allowed(const Backend& backend, const Route& route) {
  return backend.configuration.api.allows(
      {.name = route.group,
       .version = route.path.starts_with("/v1.0-alpha1") ? "v1alpha1" : "v1",
       .route = route.path.substr(1)});
}

const Route* find_route(const Backend& backend, Port port, const net::Request& request,
                        std::string_view path) {
  const Route* route =
      std::ranges::find_if(kRoutes, [&](const Route& one) { return matches(one, request, path); });
  if (route == kRoutes.end()) route = request.headers.find("dapr-app-id") ? &kInvoke : nullptr;
  if (route == nullptr || (port == Port::kPublic && !route->is_public())) return nullptr;
  return is_allowed(backend, *route) ? route : nullptr;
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
  const bool ours = path.starts_with("/pillion/v1/subscriptions/");
  return error_response(404, ours ? "ERR_PILLION_NOT_FOUND" : "ERR_DIRECT_INVOKE",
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
  const bool needs_token = port == Port::kApi && (route == nullptr || route->needs_token());
  if (needs_token && !backend.admits(headers.get("dapr-api-token"))) {
    response = text_response(401, "invalid api token\n");
  } else if (const Status legal = baggage.empty() ? Status() : telemetry::check_baggage(baggage);
             !legal) {
    response = text_response(400, legal.error().message + "\n");
  } else if (route == nullptr) {
    response = no_route(request, path);
  } else if (const Status own = check_origin(backend, request, route->guard); !own) {
    response = error_response(403, "ERR_PILLION_ORIGIN", own.error().message);
  } else {
    call.rest = rest_of(*route, target.path, path);
    response = co_await route->handler(call);
    add_trace_headers(span, baggage, response.headers);
    if (route->guard == Guard::kAdmin) response.headers.add("Cache-Control", "no-store");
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

std::vector<std::string> list_routes(const Backend& backend) {
  std::vector<std::string> routes;
  for (const Route& route : kRoutes) {
    if (!is_allowed(backend, route)) continue;
    for (const std::string_view method : split_list(route.methods, ' ')) {
      routes.push_back(fmt::format("{} {}", method, route.pattern));
    }
  }
  return routes;
}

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
