#include "sidecar/expr/sql/properties.h"

#include <array>

#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"

namespace pillion::sql {

struct SystemProperty {
  using Reader = std::optional<Value> (*)(const Subject&, std::string_view name);

  std::string_view name;
  Reader read = nullptr;           // none if a message has no counterpart
  std::string_view source = name;  // what `read` is asked for
};

namespace {

Value value_of(json::Value value) {
  if (value.is(json::Type::kNull)) return Null{};
  if (value.is(json::Type::kBoolean)) return value.is_true();
  if (value.is(json::Type::kString)) return value.string();
  if (const auto integer = value.integer()) return *integer;
  if (const auto real = value.number()) return *real;
  return Composite{};
}

// Here and in metadata(), the exact spelling wins over another case.
std::optional<Value> attribute(const Subject& subject, std::string_view name) {
  if (equal_ignoring_case(name, "data") || equal_ignoring_case(name, "data_base64")) return {};
  if (const auto exact = subject.event.find(name)) return value_of(*exact);
  for (const json::Member& member : subject.event.members()) {
    if (equal_ignoring_case(member.name.string(), name)) return value_of(member.value);
  }
  return std::nullopt;
}

std::optional<Value> metadata(const Subject& subject, std::string_view name) {
  if (const auto exact = subject.metadata.find(name); exact != subject.metadata.end()) {
    return exact->second;
  }
  for (const auto& [key, text] : subject.metadata) {
    if (equal_ignoring_case(key, name)) return text;
  }
  return std::nullopt;
}

// In UTC and whole seconds, because such text sorts as the times do.
std::optional<Value> utc_time(const Subject& subject, std::string_view name) {
  const std::optional<Timestamp> time = parse_timestamp(subject.event.attribute(name));
  if (!time) return std::nullopt;
  return format_utc({.seconds = time->seconds});
}

std::optional<Value> delivery_count(const Subject& subject, std::string_view /*name*/) {
  return std::int64_t{subject.delivery_count};
}

constexpr auto kSystemProperties = std::to_array<SystemProperty>({
    {"MessageId", attribute, "id"},
    {"Label", attribute, "subject"},
    {"Subject", attribute, "subject"},
    {"ContentType", attribute, "datacontenttype"},
    {"PartitionKey", metadata, "partitionKey"},
    {"EnqueuedTimeUtc", utc_time, "time"},
    {"ExpiresAtUtc", utc_time, "expiration"},
    {"DeliveryCount", delivery_count},
    {"CorrelationId", read_user_property},
    {"To", read_user_property},
    {"ReplyTo", read_user_property},
    {"ReplyToSessionId", read_user_property},
    {"SessionId", read_user_property},
    {"ViaPartitionKey", read_user_property},
    {"ScheduledEnqueueTimeUtc", read_user_property},
    {"TimeToLive"},
    {"SequenceNumber"},
    {"EnqueuedSequenceNumber"},
    {"LockToken"},
    {"LockedUntilUtc"},
    {"DeadLetterSource"},
});

}  // namespace

Result<const SystemProperty*> find_system_property(std::string_view name) {
  std::vector<std::string_view> names;
  for (const SystemProperty& property : kSystemProperties) {
    if (equal_ignoring_case(property.name, name)) return &property;
    names.push_back(property.name);
  }
  return Error::invalid("unknown system property " + cel::quote(name) + did_you_mean(name, names));
}

std::optional<Value> read_system_property(const Subject& subject, const SystemProperty& property) {
  return property.read ? property.read(subject, property.source) : std::nullopt;
}

std::optional<Value> read_user_property(const Subject& subject, std::string_view name) {
  if (std::optional<Value> found = attribute(subject, name)) return found;
  return metadata(subject, name);
}

}  // namespace pillion::sql
