#include "sidecar/api/errors.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/api/pull_json.h"
#include "sidecar/net/http_server.h"
#include "sidecar/pull/service.h"

namespace pillion::api {
namespace {

using Received = Result<std::shared_ptr<pull::Handover>>;

net::Response pull_failure(const Error& error) {
  if (error.retryable()) return error_response(503, "ERR_PILLION_UNAVAILABLE", error.message);
  return error_response(400, "ERR_MALFORMED_REQUEST", error.message);
}

std::optional<net::Response> refuse_pull(const HttpCall& call) {
  if (call.backend.pull.settings() == nullptr) {
    return error_response(404, "ERR_PILLION_NOT_FOUND",
                          "the pull API is off: set pillion.pull on a pubsub component");
  }
  if (!call.request.body_too_large) return std::nullopt;
  return error_response(413, "ERR_MALFORMED_REQUEST", too_large(call));
}

Task<> receive_into(Task<Received> receiving, std::optional<Received>& received, Latch& done) {
  received = co_await receiving;
  done.set();
}

Task<> notice_hang_up(const net::Request& request, Latch& done) {
  co_await net::until_hung_up(request);
  done.set();
}

// Nothing if the caller hangs up first.
Task<std::optional<Received>> receive_for(const HttpCall& call, pull::Order order) {
  std::optional<Received> received;
  Latch done;
  Scope racing;
  racing.spawn(receive_into(call.backend.pull.receive(std::move(order)), received, done));
  racing.spawn(notice_hang_up(call.request, done));
  co_await done.wait();
  co_return received;
}

}  // namespace

Task<net::Response> pull_publish(HttpCall& call) {
  if (auto refusal = refuse_pull(call)) co_return std::move(*refusal);
  Fields fields(call.request.body, call.query);
  pull::Message message = read_message(fields, call.request.headers);
  if (!fields.status()) co_return pull_failure(fields.status().error());

  call.topic = call.backend.pull.settings()->topic;
  const publish::Outcome outcome =
      co_await call.backend.pull.publish(call.caller, std::move(message));
  if (!outcome) co_return to_http(outcome.error(), call.backend.metrics);
  const publish::Receipt& receipt = outcome->front();
  if (!receipt.status) co_return pull_failure(receipt.status.error());
  net::Response response{202};
  add_message_id(response.headers, receipt.id);
  co_return response;
}

Task<net::Response> pull_subscribe(HttpCall& call) {
  if (auto refusal = refuse_pull(call)) co_return std::move(*refusal);
  Fields fields(call.request.body, call.query);
  const pull::Order order = read_order(fields);
  if (!fields.status()) co_return pull_failure(fields.status().error());

  const std::optional<Received> received = co_await receive_for(call, order);
  if (!received) co_return json_response(200, "[]");
  if (!*received) co_return pull_failure(received->error());
  const std::shared_ptr<pull::Handover>& handover = **received;
  net::Response response =
      json_response(200, write_messages(order.subscription, handover->take_messages()));
  response.on_sent = [handover] { handover->confirm(); };
  co_return response;
}

Task<net::Response> pull_acknowledge(HttpCall& call) {
  if (auto refusal = refuse_pull(call)) co_return std::move(*refusal);
  Fields fields(call.request.body, call.query);
  const std::string subscription = fields.required("Subscription", fields.text("Subscription"));
  const pull::Acknowledgement acknowledgement = read_acknowledgement(fields);
  const bool ignores = fields.boolean("IgnoreNotFoundException").value_or(false);
  if (!fields.status()) co_return pull_failure(fields.status().error());

  const Result<bool> found = co_await call.backend.pull.settle(subscription, acknowledgement);
  if (!found) co_return pull_failure(found.error());
  if (*found || ignores) co_return net::Response{202};
  co_return error_response(
      400, "ERR_PILLION_NOT_FOUND",
      fmt::format("SequenceNumber {} is not found: it is settled, its lock has lapsed, or it was "
                  "never received",
                  acknowledgement.sequence));
}

}  // namespace pillion::api
