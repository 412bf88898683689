#include "tests/bench/puller.h"

#include <fmt/core.h>

#include "cloudevents/base64.h"
#include "cloudevents/json.h"

namespace pillion::bench {
namespace {

// One waits for its batch while the other settles.
constexpr int kPollers = 2;

}  // namespace

Puller::Puller(const Options& options, OnDelivery on_delivery)
    : options_(options),
      on_delivery_(std::move(on_delivery)),
      client_(net::make_http1_client({.address = {.host = "127.0.0.1", .port = options.pull_port},
                                      .max_response = std::size_t{64} << 20U})) {}

Task<Status> Puller::start() {
  co_await poll(0s);
  for (int i = 0; i < kPollers; ++i) polling_.spawn(keep_polling());
  co_return status_;
}

Task<> Puller::keep_polling() {
  while (status_) co_await poll(1min);
}

Task<> Puller::poll(Duration timeout) {
  const std::string batch = co_await post(fmt::format(
      "/api/Subscribe?Subscription=load&BatchSize=100&TimeoutMilliseconds={}&deleteOnReceive={}",
      timeout / 1ms, options_.pull_deletes));
  Scope completing;
  for (const json::Value& message : json::parse(batch).value.elements()) {
    on_delivery_(base64::decode(message.field("content").string()).value_or(""), 1);
    if (options_.pull_deletes) continue;
    completing.spawn(complete(std::string(message.field("sequenceNumber").text())));
  }
  co_await completing.join();
}

Task<> Puller::complete(std::string sequence) {
  co_await post("/api/Acknowledge?Subscription=load&SequenceNumber=" + sequence);
}

// The answer's body; empty after a failure.
Task<std::string> Puller::post(std::string target) {
  const net::RequestView request{"POST", target};
  net::HttpResult response = co_await client_->send(request, kNever);
  if (response && response->status / 100 == 2) co_return std::move(response->body);
  const std::string& cause = response ? response->body : response.error().message;
  if (status_) status_ = Error::unavailable(target + " failed: " + cause);
  co_return std::string();
}

}  // namespace pillion::bench
