#include "sidecar/publish/topics.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "cloudevents/content_type.h"
#include "cloudevents/encoding.h"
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
  if (const json::Parsed parsed = json::parse(*file); !parsed) {
    return Error::invalid(fmt::format("{}: the schema cannot be read as JSON: {}",
                                      config::origin_at(path, *file, parsed.offset),
                                      parsed.problem));
  }
  Result<schema::Schema> schema = schema::Schema::compile(*file);
  if (!schema) return schema.error().in(path);
  return schema;
}

Data::Data(const cloudevents::Event& event) : value_(event.find("data").value_or(json::Value())) {
  const bool is_text = value_.is(json::Type::kString);
  if (!is_text && !value_.is(json::Type::kNull)) return;
  // Under JSON's own type, a string is either meant as one or is a body that was not JSON.
  const bool may_be_meant = is_text && cloudevents::media_of(event.attribute("datacontenttype")) ==
                                           cloudevents::Media::kJson;
  payload_ = may_be_meant ? value_.string() : event.payload().value_or("");
  const std::string_view text = trim(from_any_unicode(payload_, decoded_));
  if (!text.starts_with('{') && !text.starts_with('[')) return;

  const json::Parsed as_sent = json::parse(payload_);
  if (as_sent) {
    if (!may_be_meant) value_ = as_sent.value;
    return;
  }
  problem_ = "it is not JSON: " + as_sent.error();
  if (const json::Parsed decoded = json::parse(text)) {
    value_ = decoded.value;
    misencoded_ = true;
  }
}

Status Data::check(const schema::Schema& schema) const {
  // A subscriber would get it as text or bytes, and not as what the schema promises.
  if (misencoded_) return Error::invalid(problem_);
  Status valid = schema.validate(value_);
  if (valid || problem_.empty()) return valid;
  return Error::invalid(valid.error().message + "; " + problem_);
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
