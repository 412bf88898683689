#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "cloudevents/event.h"
#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "sidecar/expr/schema/schema.h"

namespace pillion::publish {

// What `pillion.topics` says about one topic, for its publishers and subscribers alike.
struct TopicRules {
  std::string ordering_attribute;
  bool exactly_once = false;
  std::optional<schema::Schema> schema;
  std::optional<Duration> retention;
  Duration duplicate_window = 10min;
};

using Topics = std::map<std::string, TopicRules, std::less<>>;

// Both take a file that is named by a relative path from the first of `folders` that has it, or
// else from the working directory.
Result<Topics> read_topics(std::string_view json, std::span<const std::string> folders);
// `text` is the schema itself, or the path of its file.
Result<schema::Schema> read_schema(std::string_view text, std::span<const std::string> folders);

// An event's data, as schemas and ordering see it. SDKs often send JSON as text or as bytes, so a
// payload that spells an object or an array counts as one.
class Data {
 public:
  explicit Data(const cloudevents::Event& event);
  Data(const Data&) = delete;
  Data& operator=(const Data&) = delete;

  [[nodiscard]] json::Value value() const { return value_; }

  // JSON in UTF-16 or after a byte order mark has a value, for its ordering key, but is not valid.
  [[nodiscard]] Status check(const schema::Schema& schema) const;

 private:
  std::string payload_;
  std::string decoded_;
  json::Value value_;
  std::string problem_;  // if it begins like JSON, and is none
  bool misencoded_ = false;
};

// The key within which a message keeps its order; empty if it has none. That is the topic's
// ordering attribute, in the data or else in the event; failing that, `partitionKey`.
std::string ordering_key(const TopicRules& rules, const cloudevents::Event& event,
                         const Metadata& metadata);

}  // namespace pillion::publish
