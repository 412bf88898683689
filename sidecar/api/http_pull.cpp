#include <algorithm>
#include <array>
#include <map>

#include "cloudevents/base64.h"
#include "cloudevents/json_writer.h"
#include "components/base/text.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/fields.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/net/http_server.h"
#include "sidecar/pull/service.h"

namespace pillion::api {
namespace {

// Where Service Bus has a limit, it is that one.
constexpr std::size_t kLongestMessageId = 128;
constexpr std::size_t kLongestPullText = 1024;
constexpr std::size_t kLargestContext = std::size_t{64} << 10U;
constexpr std::int64_t kLargestBatch = 1000;
constexpr Duration kLongestPoll = 1h;
constexpr std::int64_t kLastSequence = (std::int64_t{1} << 53) - 1;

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

// The last of a repeated name wins, and a header wins over the body.
std::vector<pull::Property> read_context(Fields& fields, const net::Headers& headers) {
  const json::Value given = fields.required("Context", fields.object("Context"));
  if (given.text().size() > kLargestContext) {
    fields.refuse("Context", fmt::format("must have at most {} bytes", kLargestContext));
    return {};
  }
  std::map<std::string, std::string> values;
  for (const auto& [name, value] : given.members()) values[name.string()] = value.text();
  for (const char* name : {"x-ms-client-tracking-id", "x-ms-workflow-run-id"}) {
    if (const auto header = headers.find(name)) json::append_string(values[name] = "", *header);
  }
  std::vector<pull::Property> context;
  context.reserve(values.size());
  for (auto& [name, value] : values) context.push_back({name, std::move(value)});
  return context;
}

pull::Message read_message(Fields& fields, const net::Headers& headers) {
  std::optional<std::string> content =
      base64::decode(fields.required("Content", fields.text("Content")));
  if (!content) fields.refuse("Content", "is not base64");
  pull::Message message{.content = std::move(content).value_or(""),
                        .context = read_context(fields, headers),
                        .id = fields.text("MessageId", kLongestMessageId).value_or(""),
                        .label = fields.text("Label", kLongestPullText).value_or("")};
  for (const auto& [name, value] : message.context) {
    if (!message.label.empty()) break;
    if (equal_ignoring_case(name, "Label")) message.label = json::parse(value).value.string();
  }
  return message;
}

pull::Order read_order(Fields& fields) {
  pull::Order order{.subscription = fields.required("Subscription", fields.text("Subscription"))};
  const std::string filter(trim(fields.text("Filter", kLongestPullText).value_or("")));
  if (const auto size = fields.integer("BatchSize", 1, kLargestBatch)) {
    order.batch_size = static_cast<std::size_t>(*size);
  }
  if (const auto timeout = fields.integer("TimeoutMilliseconds", 0, kLongestPoll / 1ms)) {
    order.timeout = *timeout * 1ms;
  }
  const bool alias = fields.boolean("deleteOnReceive").value_or(false);
  order.deletes = fields.boolean("ShouldDeleteOnReceive").value_or(alias);
  order.deferred = fields.integer("SequenceNumber", 1, kLastSequence);
  const bool skips = fields.boolean("SkipSubscriptionUpsert").value_or(false);
  if (!skips && !order.deferred) order.filter = filter;
  return order;
}

pull::Action read_action(Fields& fields) {
  using pull::Action;
  constexpr auto kActions =
      std::to_array<std::pair<std::string_view, Action>>({{"Complete", Action::kComplete},
                                                          {"Abandon", Action::kAbandon},
                                                          {"Defer", Action::kDefer},
                                                          {"DeadLetter", Action::kDeadLetter},
                                                          {"Renew", Action::kRenew}});
  const std::string type = fields.text("AcknowledgementType").value_or("Complete");
  for (const auto& [name, action] : kActions) {
    if (equal_ignoring_case(name, type)) return action;
  }
  fields.refuse("AcknowledgementType", "must be Complete, Abandon, Defer, DeadLetter or Renew");
  return {};
}

std::string write_messages(std::string_view subscription, std::span<const pull::Message> messages) {
  std::string body;
  json::Writer writer(body);
  writer.begin_array();
  for (const pull::Message& message : messages) {
    writer.begin_object().member("subscription", subscription);
    writer.member("content", base64::encode(message.content)).name("context").begin_object();
    for (const auto& [name, value] : message.context) writer.name(name).raw(value);
    writer.end_object().name("sequenceNumber").raw(std::to_string(message.sequence));
    writer.member("messageId", message.id).member_unless_empty("label", message.label);
    writer.name("deliveryCount").integer(message.deliveries).end_object();
  }
  writer.end_array();
  return body;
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
  const pull::Acknowledgement acknowledgement{
      .sequence = static_cast<ledger::Sequence>(
          fields.required("SequenceNumber", fields.integer("SequenceNumber", 1, kLastSequence))),
      .action = read_action(fields),
      .reason =
          fields.text("DeadLetterReason", kLongestPullText).value_or("DeadLetteredByReceiver")};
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
