#include "sidecar/api/errors.h"
#include "sidecar/api/hang_up.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/api/pull_json.h"
#include "sidecar/pull/service.h"

namespace pillion::api {
namespace {

std::optional<net::Response> refuse_pull(const HttpCall& call) {
  if (call.backend.pull.settings() == nullptr) {
    return error_response(404, "ERR_PILLION_NOT_FOUND",
                          "the pull API is off: set pillion.pull on a pubsub component");
  }
  if (!call.request.body_too_large) return std::nullopt;
  return error_response(413, "ERR_MALFORMED_REQUEST", too_large(call));
}

}  // namespace

Task<net::Response> pull_publish(HttpCall& call) {
  if (auto refusal = refuse_pull(call)) co_return std::move(*refusal);
  Fields fields(call.request.body, call.query);
  pull::Message message = read_message(fields, call.request.headers);
  if (!fields.status()) co_return failure_response(fields.status().error());

  call.topic = call.backend.pull.settings()->topic;
  const publish::Outcome outcome =
      co_await call.backend.pull.publish(call.caller, std::move(message));
  if (!outcome) co_return to_http(outcome.error(), call.backend.metrics);
  const publish::Receipt& receipt = outcome->front();
  if (!receipt.status) co_return failure_response(receipt.status.error());
  net::Response response{202};
  add_message_id(response.headers, receipt.id);
  co_return response;
}

Task<net::Response> pull_subscribe(HttpCall& call) {
  if (auto refusal = refuse_pull(call)) co_return std::move(*refusal);
  Fields fields(call.request.body, call.query);
  const pull::Order order = read_order(fields);
  if (!fields.status()) co_return failure_response(fields.status().error());

  auto receiving = call.backend.pull.receive(order);
  const auto received = co_await unless_hung_up(call.request, std::move(receiving));
  if (!received) co_return json_response(200, "[]");
  if (!*received) co_return failure_response(received->error());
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
  if (!fields.status()) co_return failure_response(fields.status().error());

  const Result<bool> found = co_await call.backend.pull.settle(subscription, acknowledgement);
  if (!found) co_return failure_response(found.error());
  if (*found || ignores) co_return net::Response{202};
  co_return error_response(
      400, "ERR_PILLION_NOT_FOUND",
      fmt::format("SequenceNumber {} is not found: it is settled, its lock has lapsed, or it was "
                  "never received",
                  acknowledgement.sequence));
}

}  // namespace pillion::api
