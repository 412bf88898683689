#include "sidecar/pull/message.h"

#include <algorithm>
#include <array>

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/publish/options.h"

namespace pillion::pull {
namespace {

constexpr std::string_view kSetAside = "pillioncontext";

bool is_envelope_name(std::string_view name) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"baggage", "data", "data_base64", "datacontenttype", "dataschema", "expiration", "id",
       "pubsubname", "source", "specversion", "subject", "time", "topic", "traceid", "traceparent",
       "tracestate", "type"});
  return name.starts_with("pillion") || std::ranges::count(kNames, name) > 0;
}

// Push subscribers get JSON as `data`, where that keeps every byte.
void write_content(json::Writer& writer, std::string_view content) {
  const json::Value value = json::parse(content, json::kMaxDepth - 1).value;
  if (!value.is(json::Type::kNull) && value.text() == content && is_utf8(content)) {
    writer.member("datacontenttype", "application/json").name("data").raw(content);
  } else {
    writer.member("datacontenttype", cloudevents::kBinaryType);
    writer.member("data_base64", base64::encode(content));
  }
}

// The string that the context gives an attribute, so that filters and routes see it.
std::string own_attribute(const Message& message, std::string_view name) {
  const auto found = std::ranges::find(message.context, name, &Property::name);
  return found == message.context.end() ? "" : json::parse(found->value).value.string();
}

void add_unless_present(Message& message, std::string_view name, std::string_view text) {
  if (text.empty() || std::ranges::count(message.context, name, &Property::name) > 0) return;
  Property& property = message.context.emplace_back(Property{std::string(name)});
  json::append_string(property.value, text);
}

void read_attributes(const cloudevents::Event& event, Message& message) {
  for (const auto& [key, value] : event.members()) {
    std::string name = key.string();
    if (!is_envelope_name(name))
      message.context.push_back({std::move(name), to_utf8(value.text())});
  }
  for (const auto& [key, value] : event.find(kSetAside).value_or(json::Value()).members()) {
    message.context.push_back({key.string(), to_utf8(value.text())});
  }
  add_unless_present(message, "Diagnostic-Id", event.attribute("traceparent"));
  message.id = event.attribute("id");
  message.label = event.attribute("subject");
}

}  // namespace

std::string to_event(const Message& message, std::string_view app_id) {
  std::string text;
  json::Writer writer(text);
  writer.begin_object();
  // These come first, so that a filter finds `Type` before `type` in whatever case it asks.
  std::vector<const Property*> set_aside;
  for (const Property& property : message.context) {
    if (is_envelope_name(property.name)) {
      set_aside.push_back(&property);
    } else {
      writer.name(property.name).raw(property.value);
    }
  }
  if (!set_aside.empty()) {
    writer.name(kSetAside).begin_object();
    for (const Property* property : set_aside) writer.name(property->name).raw(property->value);
    writer.end_object();
  }
  const std::string source = own_attribute(message, "source");
  writer.member("id", message.id).member("source", source.empty() ? app_id : source);
  writer.member_unless_empty("type", own_attribute(message, "type"));
  writer.member_unless_empty("subject", message.label);
  write_content(writer, message.content);
  writer.end_object();
  return text;
}

Result<Message> from_event(const cloudevents::Event& event) {
  std::optional<std::string> content = event.payload();
  if (!content) return Error::invalid("its data_base64 is not base64");
  Message message{.content = std::move(*content)};
  read_attributes(event, message);
  return message;
}

Result<Message> to_message(const delivery::Parcel& parcel) {
  Message message;
  if (parcel.structured() && !parcel.event().find("specversion")) {
    message.content = parcel.message().body;
    message.id = parcel.identity();
  } else {
    Result<Message> read = from_event(parcel.event());
    if (!read) return read;
    message = std::move(*read);
  }
  for (const auto& [key, value] : parcel.message().metadata) {
    const bool internal = key.starts_with("__") || key.starts_with("ce_") ||
                          is_envelope_name(key) || publish::is_ttl_key(key);
    if (!internal) add_unless_present(message, key, value);
  }
  return message;
}

}  // namespace pillion::pull
