#include "components/base/settings.h"

#include <algorithm>
#include <array>
#include <utility>

#include "components/base/log.h"
#include "components/base/text.h"

namespace pillion {

SettingsReader::SettingsReader(Settings settings, std::string origin)
    : settings_(std::move(settings)), origin_(std::move(origin)) {}

bool SettingsReader::has(std::string_view key) { return find(key) != nullptr; }

std::string SettingsReader::text(std::string_view key, std::string_view fallback) {
  const Setting* setting = find(key);
  return setting != nullptr ? setting->value : std::string(fallback);
}

std::string SettingsReader::required_text(std::string_view key) {
  if (has(key)) return text(key);
  const std::array wanted{key};
  for (const Setting& other : settings_) {
    const std::string hint = did_you_mean(other.key, wanted);
    if (!hint.empty() && !asked_for(other.key)) {
      refuse(other.key, "is not a known key" + hint);
    }
  }
  refuse(key, fmt::format("is missing: add {{name: {}, value: ...}} to spec.metadata", key));
  return {};
}

bool SettingsReader::boolean(std::string_view key, bool fallback) {
  if (!has(key)) return fallback;
  const std::string word = to_lower(trim(text(key)));
  if (word == "yes" || word == "y" || word == "on") return true;
  if (word == "no" || word == "n" || word == "off") return false;
  const std::optional<bool> value = parse_boolean(word);
  if (!value) refuse(key, "must be true or false");
  return value.value_or(fallback);
}

std::int64_t SettingsReader::integer(std::string_view key, std::int64_t fallback,
                                     std::int64_t least, std::int64_t most) {
  if (!has(key)) return fallback;
  const std::optional<std::int64_t> value = parse_integer(trim(text(key)));
  if (value && *value >= least && *value <= most) return *value;
  refuse(key, fmt::format("must be a whole number from {} to {}", least, most));
  return fallback;
}

Duration SettingsReader::duration(std::string_view key, Duration fallback, Duration bare,
                                  Duration least) {
  if (!has(key)) return fallback;
  const std::optional<Duration> value = parse_duration(trim(text(key)), bare);
  if (value && *value >= least) return *value;
  refuse(key, value ? "must be at least " + format_duration(least)
                    : "must be a duration such as 500ms, 30s or 24h");
  return fallback;
}

void SettingsReader::ignore(std::string_view key, std::string_view reason) {
  if (const Setting* setting = find(key)) {
    log::warn("{}: {} is ignored: {}", setting->origin, setting->key, reason);
  }
}

void SettingsReader::refuse(std::string_view key, std::string_view problem) {
  if (!status_) return;
  const Setting* setting = find(key);
  const std::string& origin = setting != nullptr ? setting->origin : origin_;
  status_ = Error::invalid(fmt::format("{}: {} {}", origin, key, problem));
}

Status SettingsReader::finish() {
  const std::vector<std::string> asked = asked_;  // refuse() adds to it
  const std::vector<std::string_view> known(asked.begin(), asked.end());
  for (const Setting& setting : settings_) {
    if (asked_for(setting.key)) continue;
    const std::string problem = "is not a known key" + did_you_mean(setting.key, known);
    if (starts_with_ignoring_case(setting.key, "pillion.")) {
      refuse(setting.key, problem);
    } else if (status_) {
      log::warn("{}: {} {}; it is ignored", setting.origin, setting.key, problem);
    }
  }
  return status_;
}

const Setting* SettingsReader::find(std::string_view key) {
  if (!asked_for(key)) asked_.emplace_back(key);
  const auto last = std::find_if(settings_.rbegin(), settings_.rend(),
                                 [&](const Setting& s) { return equal_ignoring_case(s.key, key); });
  return last == settings_.rend() || last->value.empty() ? nullptr : &*last;
}

bool SettingsReader::asked_for(std::string_view key) const {
  return std::ranges::any_of(asked_, [&](const auto& k) { return equal_ignoring_case(k, key); });
}

}  // namespace pillion
