#pragma once

#include <string>
#include <string_view>

#include "sidecar/api/backend.h"
#include "sidecar/net/http.h"

// The handlers of the HTTP API. Each translates, and leaves the decisions to the layers below.
namespace pillion::api {

struct HttpCall {
  Backend& backend;
  net::Request& request;
  std::string_view rest;  // of the path, after the route's own part; still escaped
  std::string_view query;
  publish::Caller caller;
  std::string topic;  // set by a handler that publishes, for the span
};

// Says that the body is over the limit.
std::string too_large(const HttpCall& call);

Task<net::Response> publish_event(HttpCall& call);
Task<net::Response> publish_bulk(HttpCall& call);

Task<net::Response> pull_publish(HttpCall& call);
Task<net::Response> pull_subscribe(HttpCall& call);
Task<net::Response> pull_acknowledge(HttpCall& call);

Task<net::Response> invoke_method(HttpCall& call);

Task<net::Response> health(HttpCall& call);
Task<net::Response> outbound_health(HttpCall& call);
Task<net::Response> get_metadata(HttpCall& call);
Task<net::Response> put_metadata(HttpCall& call);
Task<net::Response> shut_down(HttpCall& call);

Task<net::Response> list_subscriptions(HttpCall& call);
Task<net::Response> control_subscription(HttpCall& call);
Task<net::Response> test_events(HttpCall& call);

}  // namespace pillion::api
