#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cloudevents/json.h"
#include "cloudevents/timestamp.h"

namespace pillion::cloudevents {

// Reads a CloudEvent in its JSON form. No attribute is required. It is a view: the text must
// outlive it.
class Event {
 public:
  Event() = default;
  // Anything but a JSON object has no attributes.
  explicit Event(std::string_view text);

  [[nodiscard]] const json::Parsed& parsed() const { return parsed_; }
  [[nodiscard]] json::Value document() const { return parsed_.value; }
  [[nodiscard]] std::span<const json::Member> members() const { return members_; }

  [[nodiscard]] std::optional<json::Value> find(std::string_view name) const;
  // Empty unless the attribute is a string.
  [[nodiscard]] std::string attribute(std::string_view name) const;

  // Nothing if there is none, or it is no RFC 3339 time.
  [[nodiscard]] std::optional<Timestamp> expiration() const;

  // The payload as it was published; nothing if `data_base64` is not base64.
  [[nodiscard]] std::optional<std::string> payload() const;

  // The same event, less one attribute.
  [[nodiscard]] std::string without(std::string_view name) const;

 private:
  json::Parsed parsed_;
  std::vector<json::Member> members_;
};

}  // namespace pillion::cloudevents
