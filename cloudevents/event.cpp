#include "cloudevents/event.h"

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/json_writer.h"

namespace pillion::cloudevents {

Event::Event(std::string_view text) {
  constexpr std::size_t kUsualMembers = 16;
  members_.reserve(kUsualMembers);
  parsed_ = json::parse(text, members_);
}

std::optional<json::Value> Event::find(std::string_view name) const {
  for (std::size_t i = members_.size(); i-- > 0;) {
    if (members_[i].name.equals(name)) return members_[i].value;
  }
  return std::nullopt;
}

std::string Event::attribute(std::string_view name) const {
  return find(name).value_or(json::Value()).string();
}

std::optional<Timestamp> Event::expiration() const {
  const std::optional<json::Value> time = find("expiration");
  return time ? parse_timestamp(time->string()) : std::nullopt;
}

std::optional<std::string> Event::payload() const {
  if (const auto encoded = find("data_base64"); encoded && !encoded->is(json::Type::kNull)) {
    if (!encoded->is(json::Type::kString)) return std::nullopt;
    return base64::decode(encoded->string());
  }
  const json::Value data = find("data").value_or(json::Value());
  if (data.is(json::Type::kNull)) return std::string();
  const Media media = media_of(attribute("datacontenttype"));
  const bool is_json = media == Media::kJson || media == Media::kEvent;
  return data.is(json::Type::kString) && !is_json ? data.string() : std::string(data.text());
}

std::string Event::without(std::string_view name) const {
  std::string text;
  json::Writer writer(text);
  writer.begin_object();
  for (const json::Member& member : members_) {
    if (!member.name.equals(name)) writer.copy(member);
  }
  writer.end_object();
  return text;
}

}  // namespace pillion::cloudevents
