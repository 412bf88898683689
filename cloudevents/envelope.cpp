#include "cloudevents/envelope.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/event.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"

namespace pillion::cloudevents {
namespace {

constexpr std::string_view kSpecVersion = "1.0";
constexpr std::string_view kDefaultSource = "Dapr";
constexpr std::string_view kDefaultType = "com.dapr.event.sent";
constexpr std::size_t kRoomForAttributes = 512;

std::string_view or_else(std::string_view text, std::string_view fallback) {
  return text.empty() ? fallback : text;
}

void write_payload(json::Writer& writer, std::string_view payload, Media media) {
  if (media == Media::kBinary || media == Media::kProtobuf || !is_utf8(payload)) {
    writer.member("data_base64", base64::encode(payload));
    return;
  }
  if (media == Media::kJson) {
    // The envelope is one more level, and must stay readable.
    if (const json::Parsed parsed = json::parse(payload, json::kMaxDepth - 1)) {
      writer.name("data").raw(parsed.value.text());
      return;
    }
  }
  writer.member("data", payload);
}

Envelope wrap_new(std::string_view payload, std::string_view content_type, const Attributes& a) {
  Envelope envelope{.id = to_utf8(a.id)};
  envelope.text.reserve(payload.size() + kRoomForAttributes);
  json::Writer writer(envelope.text);
  writer.begin_object().member_unless_empty("baggage", a.baggage);
  write_payload(writer, payload, media_of(content_type));
  writer.member("datacontenttype", or_else(content_type, "text/plain"));
  if (a.expiration) writer.member("expiration", format_utc(*a.expiration));
  writer.member("id", a.id)
      .member("pubsubname", a.pubsub)
      .member("source", or_else(a.source, kDefaultSource))
      .member("specversion", kSpecVersion)
      .member_unless_empty("subject", a.subject)
      .member("time", format_local(a.time))
      .member("topic", a.topic)
      .member("traceid", a.traceparent)
      .member("traceparent", a.traceparent)
      .member("tracestate", a.tracestate)
      .member("type", or_else(a.type, kDefaultType))
      .end_object();
  return envelope;
}

Envelope complete(std::string_view text, const Attributes& a) {
  const Event event(text);
  const json::Parsed& parsed = event.parsed();
  if (!parsed) return {.problem = "the CloudEvent is not JSON: " + parsed.error()};
  if (!parsed.value.is(json::Type::kObject)) return {.problem = "the CloudEvent is not an object"};
  if (!is_utf8(text)) return {.problem = "the CloudEvent is not UTF-8"};

  std::vector<std::pair<std::string_view, std::string>> ours;
  const auto set = [&](std::string_view name, std::string_view value) {
    ours.emplace_back(name, value);
  };
  const auto fill = [&](std::string_view name, std::string_view value) {
    if (event.find(name).value_or(json::Value()).is(json::Type::kNull)) set(name, value);
  };
  if (!a.baggage.empty()) fill("baggage", a.baggage);
  if (a.expiration) set("expiration", format_utc(*a.expiration));
  set("pubsubname", a.pubsub);
  fill("source", kDefaultSource);
  fill("specversion", kSpecVersion);
  fill("time", format_local(a.time));
  set("topic", a.topic);
  if (!event.find("traceid")) {
    const std::string own = event.attribute("traceparent");
    set("traceid", or_else(own, a.traceparent));
    set("traceparent", or_else(own, a.traceparent));
  }
  fill("tracestate", a.tracestate);
  fill("type", kDefaultType);

  Envelope envelope{.id = event.attribute("id")};
  envelope.text.reserve(text.size() + kRoomForAttributes);
  json::Writer writer(envelope.text);
  writer.begin_object();
  for (const json::Member& member : event.members()) {
    const auto replaces = [&](const auto& entry) { return member.name.equals(entry.first); };
    if (std::none_of(ours.begin(), ours.end(), replaces)) writer.copy(member);
  }
  for (const auto& [name, value] : ours) writer.member(name, value);
  writer.end_object();
  return envelope;
}

}  // namespace

Envelope wrap(std::string_view payload, std::string_view content_type,
              const Attributes& attributes) {
  return media_of(content_type) == Media::kEvent ? complete(payload, attributes)
                                                 : wrap_new(payload, content_type, attributes);
}

std::string wrap_raw(std::string_view bytes, const Attributes& attributes) {
  std::string text;
  json::Writer(text)
      .begin_object()
      .member("data_base64", base64::encode(bytes))
      .member("datacontenttype", kBinaryType)
      .member("id", attributes.id)
      .member("pubsubname", attributes.pubsub)
      .member("source", kDefaultSource)
      .member("specversion", kSpecVersion)
      .member("topic", attributes.topic)
      .member_unless_empty("traceid", attributes.traceparent)
      .member_unless_empty("traceparent", attributes.traceparent)
      .member_unless_empty("tracestate", attributes.tracestate)
      .member("type", kDefaultType)
      .end_object();
  return text;
}

}  // namespace pillion::cloudevents
