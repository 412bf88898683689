#include "sidecar/pull/settings.h"

#include <fmt/core.h>

#include <array>

#include "cloudevents/json.h"
#include "components/base/text.h"

namespace pillion::pull {
namespace {

constexpr std::string_view kSettingsKey = "pillion.pull";

Status read_duration(json::Value value, Duration least, Duration most, Duration& duration) {
  const std::optional<Duration> read = parse_duration(value.string());
  if (!read || *read < least || *read > most) {
    return Error::invalid(fmt::format("must be a duration from {} to {}", format_duration(least),
                                      format_duration(most)));
  }
  duration = *read;
  return {};
}

Status read_member(std::string_view name, json::Value value, Settings& settings) {
  constexpr std::array<std::string_view, 4> kNames{"topic", "lockDuration", "timeToLive",
                                                   "maxDeliveryCount"};
  const auto& [topic, lock, time_to_live, max_deliveries] = kNames;
  if (equal_ignoring_case(name, lock)) return read_duration(value, 100ms, 24h, settings.lock);
  if (equal_ignoring_case(name, time_to_live)) {
    return read_duration(value, 1s, 24h * 3650, settings.time_to_live);
  }
  if (equal_ignoring_case(name, topic)) {
    settings.topic = value.string();
    return settings.topic.empty() ? Error::invalid("must be a topic's name") : Status();
  }
  if (!equal_ignoring_case(name, max_deliveries)) {
    return Error::invalid("is not a known field" + did_you_mean(name, kNames));
  }
  const std::int64_t count = value.integer().value_or(parse_integer(value.string()).value_or(0));
  if (count < 1 || count > 1'000'000) return Error::invalid("must be from 1 to 1000000");
  settings.max_deliveries = static_cast<int>(count);
  return {};
}

Result<std::optional<Settings>> read_component(const config::ComponentSpec& spec) {
  const std::string text =
      SettingsReader(spec.settings, spec.describe()).text(kSettingsKey, "false");
  std::optional<Settings> settings = Settings{.pubsub = spec.name};
  if (const std::optional<bool> on = parse_boolean(text)) return *on ? settings : std::nullopt;
  const json::Value value = json::parse(text).value;
  if (!value.is(json::Type::kObject)) return Error::invalid("must be a map, true or false");
  for (const json::Member& member : value.members()) {
    const std::string name = member.name.string();
    const Status read = read_member(name, member.value, *settings);
    if (!read) return Error::invalid(fmt::format("{:.100} {}", name, read.error().message));
  }
  return settings;
}

}  // namespace

Result<std::optional<Settings>> read_settings(const config::Resources& resources) {
  std::optional<Settings> found;
  for (const config::ComponentSpec& spec : resources.components) {
    if (!spec.is_pubsub()) continue;
    Result<std::optional<Settings>> read = read_component(spec);
    if (read && *read && found)
      read = Error::invalid("pubsub " + found->pubsub + " has it already");
    if (!read) return read.error().in(fmt::format("{}: {}", spec.describe(), kSettingsKey));
    if (*read) found = std::move(*read);
  }
  return found;
}

}  // namespace pillion::pull
