#include "sidecar/api/pull_json.h"

#include <fmt/core.h>

#include <array>
#include <map>

#include "cloudevents/base64.h"
#include "cloudevents/json_writer.h"
#include "components/base/text.h"

namespace pillion::api {
namespace {

// Where Service Bus has a limit, it is that one.
constexpr std::size_t kLongestMessageId = 128;
constexpr std::size_t kLongestPullText = 1024;
constexpr std::size_t kLargestContext = std::size_t{64} << 10U;
constexpr std::int64_t kLargestBatch = 1000;
constexpr Duration kLongestPoll = 1h;
constexpr std::int64_t kLastSequence = (std::int64_t{1} << 53) - 1;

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

}  // namespace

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

pull::Acknowledgement read_acknowledgement(Fields& fields) {
  return {.sequence = static_cast<ledger::Sequence>(fields.required(
              "SequenceNumber", fields.integer("SequenceNumber", 1, kLastSequence))),
          .action = read_action(fields),
          .reason =
              fields.text("DeadLetterReason", kLongestPullText).value_or("DeadLetteredByReceiver")};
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

}  // namespace pillion::api
