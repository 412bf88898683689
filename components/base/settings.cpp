#include "components/base/settings.h"

#include <algorithm>
#include <array>
#include <utility>

#include "components/base/log.h"
#include "components/base/remark.h"
#include "components/base/text.h"

namespace pillion {

SettingsReader::SettingsReader(Settings settings, std::string origin)
    : settings_(std::move(settings)), origin_(std::move(origin)) {}

bool SettingsReader::has(std::string_view key) { return find(key) != nullptr; }

std::string SettingsReader::text(std::string_view key, std::string_view fallback) {
  const Setting* setting = find(key);
  return setting != nullptr && setting->at_hand ? setting->value : std::string(fallback);
}

std::string SettingsReader::required_text(std::string_view key) {
  if (has(key)) return text(key);
  const std::array wanted{key};
  for (const Setting& other : settings_) {
    const std::string hint = did_you_mean(other.key, wanted);
    if (!hint.empty() && !asked_for(other.key)) {
      fail(other.key, "is not a known key" + hint);
      refused_.emplace_back(key);
    }
  }
  fail(key, fmt::format("is missing: add {{name: {}, value: ...}} to spec.metadata", key));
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

const std::string& SettingsReader::origin_of(std::string_view key) {
  const Setting* setting = find(key);
  return setting != nullptr ? setting->origin : origin_;
}

void SettingsReader::ignore(std::string_view key, std::string_view reason) {
  const Setting* setting = find(key);
  if (setting == nullptr) return;
  write_remark(log::Level::kWarn, Remark::kIgnored, setting->key,
               fmt::format("{}: {} is ignored: {}", setting->origin, setting->key, reason));
}

void SettingsReader::warn_of_loss(std::string_view key, std::string_view how,
                                  std::string_view remedy) {
  const std::string message = describe_risk(key, "can lose messages", how, remedy);
  if (message.empty()) return;
  write_remark(key.empty() ? log::Level::kInfo : log::Level::kWarn, Remark::kLoss, key, message);
}

void SettingsReader::warn_of_exposure(std::string_view key, std::string_view how,
                                      std::string_view remedy) {
  const std::string message = describe_risk(key, "is not secure", how, remedy);
  if (!message.empty()) write_remark(log::Level::kWarn, Remark::kExposure, key, message);
}

void SettingsReader::refuse(std::string_view key, std::string_view problem) {
  // A key that is not set may be part of another's value, as of a connection string.
  const bool may_be_elsewhere = !has(key) && !std::ranges::all_of(settings_, &Setting::at_hand);
  if (!may_be_elsewhere && !is_unsure(key) && !is_unsure(problem)) fail(key, problem);
}

Status SettingsReader::finish() {
  const std::vector<std::string> asked = asked_;  // fail() adds to it
  const std::vector<std::string_view> known(asked.begin(), asked.end());
  for (const Setting& setting : settings_) {
    if (asked_for(setting.key)) continue;
    const std::string problem = "is not a known key" + did_you_mean(setting.key, known);
    if (starts_with_ignoring_case(setting.key, "pillion.")) {
      fail(setting.key, problem);
    } else {
      write_remark(status_ ? log::Level::kWarn : log::Level::kDebug, Remark::kIgnored, setting.key,
                   fmt::format("{}: {} {}; it is ignored", setting.origin, setting.key, problem));
    }
  }
  return status_;
}

const Setting* SettingsReader::find(std::string_view key) {
  if (!asked_for(key)) asked_.emplace_back(key);
  const auto last = std::find_if(settings_.rbegin(), settings_.rend(),
                                 [&](const Setting& s) { return equal_ignoring_case(s.key, key); });
  return last == settings_.rend() || (last->value.empty() && last->at_hand) ? nullptr : &*last;
}

// Whether `words` name a key whose value is not at hand.
bool SettingsReader::is_unsure(std::string_view words) const {
  return std::ranges::any_of(settings_, [&](const Setting& setting) {
    const auto is_it = [&](std::string_view word) {
      return equal_ignoring_case(word.substr(0, word.find_first_of(",:;")), setting.key);
    };
    return !setting.at_hand && std::ranges::any_of(split_list(words, ' '), is_it);
  });
}

bool SettingsReader::is_refused(std::string_view key) const {
  return std::ranges::find(refused_, key) != refused_.end();
}

void SettingsReader::fail(std::string_view key, std::string_view problem) {
  if (is_refused(key)) return;
  refused_.emplace_back(key);
  std::string message = fmt::format("{}: {} {}", origin_of(key), key, problem);
  if (status_) {
    status_ = Error::invalid(std::move(message));
  } else {
    write_remark(log::Level::kDebug, Remark::kRefused, key, message);
  }
}

// Empty if the value is not known.
std::string SettingsReader::describe_risk(std::string_view key, std::string_view risk,
                                          std::string_view how, std::string_view remedy) {
  if (is_unsure(key) || is_refused(key)) return {};
  const Setting* setting = key.empty() ? nullptr : find(key);
  const std::string subject = setting != nullptr ? fmt::format("{}: {}", setting->origin, key)
                              : key.empty()      ? origin_
                                                 : fmt::format("{}: the default {}", origin_, key);
  return fmt::format("{} {}: {}; to mend it, {}", subject, risk, how, remedy);
}

bool SettingsReader::asked_for(std::string_view key) const {
  return std::ranges::any_of(asked_, [&](const auto& k) { return equal_ignoring_case(k, key); });
}

}  // namespace pillion
