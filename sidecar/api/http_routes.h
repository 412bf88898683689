#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cloudevents/envelope.h"
#include "cloudevents/json_writer.h"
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

// Adds the members `event` and `metadata`. A body that is no JSON object is wrapped, with `origin`.
void write_event(json::Writer& writer, const broker::Message& message,
                 const cloudevents::Attributes& origin);

// Each route that the Configuration allows, as "POST /v1.0/publish/{pubsub}/{topic}".
std::vector<std::string> list_routes(const Backend& backend);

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

Task<net::Response> describe_api(HttpCall& call);
Task<net::Response> list_subscriptions(HttpCall& call);
Task<net::Response> pause_subscription(HttpCall& call);
Task<net::Response> resume_subscription(HttpCall& call);
Task<net::Response> list_dead_letters(HttpCall& call);
Task<net::Response> redrive_dead_letters(HttpCall& call);
Task<net::Response> purge_dead_letters(HttpCall& call);
Task<net::Response> tail_topic(HttpCall& call);
Task<net::Response> test_events(HttpCall& call);

Task<net::Response> console_file(HttpCall& call);

}  // namespace pillion::api
