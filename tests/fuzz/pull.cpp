// The input is the body of a call to the pull API, and its query.

#include <map>

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/envelope.h"
#include "cloudevents/utf8.h"
#include "sidecar/api/pull_json.h"
#include "tests/fuzz/reference.h"
#include "tests/fuzz/target.h"

namespace pillion::fuzz {
namespace {

// Takes it through the publish path's envelope, and out as a caller of Subscribe gets it.
void check_journey(const pull::Message& sent) {
  const cloudevents::Envelope envelope = cloudevents::wrap(
      pull::to_event(sent, "app"), cloudevents::kEventType, {.topic = "t", .pubsub = "p"});
  require(envelope.problem.empty(), "a message that was read can be published");
  const auto message = pull::from_event(cloudevents::Event(envelope.text));
  require(message.ok(), "a published message can be received");

  const std::string answer = api::write_messages("s", std::span(&*message, 1));
  const json::Value list = json::parse(answer).value;
  require(list.is(json::Type::kArray) && is_utf8(answer), "the answer is JSON in UTF-8");
  const json::Value received = *list.elements();
  require(base64::decode(received.field("content").string()) == sent.content,
          "the content comes back");
  require(received.field("messageId").equals(sent.id), "the id comes back");
  require(received.field("label").string() == sent.label, "the label comes back");
  std::map<std::string, std::string> context;
  for (const auto& [name, value] : received.field("context").members()) {
    require(context.emplace(name.string(), value.text()).second, "no name is repeated");
  }
  require(context.size() == sent.context.size(), "the context gains nothing");
  for (const auto& [name, value] : sent.context) {
    require(context[name] == value, "the context comes back, to the byte");
  }
}

// What `read` makes of a call, unless it is refused.
template <class Read>
auto read_call(std::string body, std::string_view query, Read read) {
  api::Fields fields(std::move(body), query);
  std::optional value = read(fields);
  if (!fields.status()) value.reset();
  return value;
}

auto essence(const std::optional<pull::Order>& order) {
  const pull::Order o = order.value_or(pull::Order());
  return std::tuple(order.has_value(), o.subscription, o.filter, o.batch_size, o.timeout, o.deletes,
                    o.deferred);
}

void check_pull(std::string_view input) {
  const auto [text, query] = halves(input);
  const std::string body(text);
  const auto read_message = [](api::Fields& fields) { return api::read_message(fields, {}); };
  if (const auto message = read_call(body, query, read_message)) check_journey(*message);

  const auto order = read_call(body, query, api::read_order);
  if (order) {
    require(order->batch_size >= 1 && order->batch_size <= 1000 && order->timeout >= 0s &&
                order->timeout <= 1h && order->deferred != 0U,
            "an order is within its limits");
  }
  if (json::parse(body)) {
    require(essence(read_call(reference::respell(body), query, api::read_order)) == essence(order),
            "the spelling of a body does not count");
  }
  if (const auto acknowledgement = read_call(body, query, api::read_acknowledgement)) {
    require(acknowledgement->sequence >= 1 && is_utf8(acknowledgement->reason),
            "an acknowledgement names a message, and its reason is text");
  }
}

}  // namespace

Target pull_target() {
  return {
      check_pull,
      {R"({"Content":"eyJhIjoxLjB9","Context":{"Label":"l","type":"t","n":1.50,"data":[{}]}})",
       R"({"content":"/w==","context":{"pillioncontext":null,"é":"x",},"MessageId":"m",})",
       join("", "Content=bnVsbA&Context=%7B%22id%22:1%7D&label=a+b"),
       R"({"Subscription":"s","Filter":" a = 1 ","BatchSize":"5","TimeoutMilliseconds":0})",
       join(R"({"subscription":"s","deleteOnReceive":"True"})", "SkipSubscriptionUpsert=1"),
       R"({"Subscription":"s","SequenceNumber":7,"AcknowledgementType":"deadletter"})",
       R"({"SequenceNumber":"1","DeadLetterReason":"\ud800"})"},
      {"\"Content\":", "\"Context\":", "\"Label\":", "\"ShouldDeleteOnReceive\":", "\"source\":",
       "\"subject\":", "\"traceparent\":", "\"data_base64\":", "\"Diagnostic-Id\":", "\"Renew\"",
       "null", "true", ",}", ",]", "\\u0000", "%FF", "9007199254740992", "\xEF\xBB\xBF", "\f"}};
}

}  // namespace pillion::fuzz
