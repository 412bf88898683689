#include "sidecar/publish/topics.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "cloudevents/content_type.h"
#include "components/base/text.h"
#include "sidecar/config/text_file.h"

namespace pillion::publish {
namespace {

using Folders = std::span<const std::string>;

constexpr std::array<std::string_view, 5> kKeys{"orderingAttribute", "deliveryGuarantee", "schema",
                                                "retention", "duplicateWindow"};

Status read_rule(std::string_view key, json::Value value, Folders folders, TopicRules& rules) {
  const auto is = [key](std::string_view known) { return equal_ignoring_case(key, known); };
  if (std::ranges::none_of(kKeys, is)) {
    return Error::invalid("is not a known key" + did_you_mean(key, kKeys));
  }
  const std::string text =
      value.is(json::Type::kString) ? value.string() : std::string(value.text());
  if (is("schema")) {
    Result<schema::Schema> schema = read_schema(text, folders);
    if (!schema) return schema.error();
    rules.schema = std::move(*schema);
  } else if (is("orderingAttribute")) {
    if (value.string().empty()) return Error::invalid("must be the name of a field");
    rules.ordering_attribute = text;
  } else if (is("deliveryGuarantee")) {
    rules.exactly_once = text == "exactly-once";
    if (!rules.exactly_once && text != "at-least-once") {
      return Error::invalid("must be at-least-once or exactly-once");
    }
  } else {
    const std::optional<Duration> duration = parse_duration(text);
    if (!(duration >= 1ms)) return Error::invalid("must be a duration such as 10m or 168h");
    if (is("retention")) rules.retention = duration;
    if (is("duplicateWindow")) rules.duplicate_window = *duration;
  }
  return {};
}

std::string key_of(std::optional<json::Value> value) {
  if (!value || value->is(json::Type::kNull)) return {};
  return value->is(json::Type::kString) ? value->string() : std::string(value->text());
}

}  // namespace

Result<Topics> read_topics(std::string_view json, Folders folders) {
  Topics topics;
  if (json.empty()) return topics;
  const json::Parsed parsed = json::parse(json);
  if (!parsed) return Error::invalid("is not JSON: " + parsed.error());
  if (!parsed.value.is(json::Type::kObject)) return Error::invalid("must be a map of topics");
  for (const auto& [name, written] : parsed.value.members()) {
    const std::string where = fmt::format("has a fault in topic {}", name.string());
    if (!written.is(json::Type::kObject)) return Error::invalid("it must be a map").in(where);
    TopicRules& rules = topics[name.string()];
    for (const auto& [key, value] : written.members()) {
      const Status read = read_rule(key.string(), value, folders, rules);
      if (!read) return read.error().in(key.string()).in(where);
    }
  }
  return topics;
}

Result<schema::Schema> read_schema(std::string_view text, Folders folders) {
  text = trim(text);
  if (text.starts_with('{') || text == "true" || text == "false") {
    return schema::Schema::compile(text);
  }
  std::string path(text);
  const auto has_it = [&](const std::string& folder) {
    return !path.starts_with('/') && access((folder + '/' + path).c_str(), F_OK) == 0;
  };
  if (const auto folder = std::ranges::find_if(folders, has_it); folder != folders.end()) {
    path = *folder + '/' + path;
  }
  const Result<std::string> file = config::read_text_file(path);
  if (!file) return file.error();
  Result<schema::Schema> schema = schema::Schema::compile(*file);
  if (!schema) return schema.error().in(path);
  return schema;
}

Data::Data(const cloudevents::Event& event) : value_(event.find("data").value_or(json::Value())) {
  const bool opaque = value_.is(json::Type::kString) || value_.is(json::Type::kNull);
  const auto media = cloudevents::media_of(event.attribute("datacontenttype"));
  if (!opaque || (media == cloudevents::Media::kJson && value_.is(json::Type::kString))) return;
  payload_ = event.payload().value_or("");
  const json::Value inner = json::parse(payload_).value;
  if (inner.is(json::Type::kObject) || inner.is(json::Type::kArray)) value_ = inner;
}

std::string ordering_key(const TopicRules& rules, const cloudevents::Event& event,
                         const Metadata& metadata) {
  if (const std::string& name = rules.ordering_attribute; !name.empty()) {
    std::string key = key_of(Data(event).value().find(name));
    if (key.empty()) key = key_of(event.find(name));
    if (!key.empty()) return key;
  }
  for (const std::string_view name : {"partitionKey", "__key"}) {  // the second is Kafka's
    if (const auto found = metadata.find(name); found != metadata.end()) return found->second;
  }
  return {};
}

}  // namespace pillion::publish
