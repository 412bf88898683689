#include "components/broker/redis/janitor.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "components/base/log.h"
#include "components/broker/redis/alarm.h"

namespace pillion::broker::redis {
namespace {

constexpr std::string_view kEphemeralPrefix = "pillion-v1-ephemeral-";
// Outside kNamePrefix, so that it is never pruned.
constexpr std::string_view kPulseName = "pillion-alive";
constexpr int kPulsesPerSilence = 6;

Duration allowed_silence(const Timing& timing) {
  return std::clamp<Duration>(timing.lease, 1s, 30s);
}

// Nothing for a durable group.
std::optional<Duration> allowed_silence(std::string_view group) {
  if (!group.starts_with(kEphemeralPrefix)) return std::nullopt;
  group.remove_prefix(kEphemeralPrefix.size());
  return parse_duration(group.substr(0, group.find('-')), 1ms);
}

}  // namespace

std::string ephemeral_name(std::string_view group, const Timing& timing) {
  return fmt::format("{}{}-{}-{}", kEphemeralPrefix, allowed_silence(timing) / 1ms, random_uuid(),
                     group);
}

Task<> Janitor::run() {
  for (TimePoint prune_at = now();;) {
    co_await sleep_until(next_multiple(allowed_silence(timing_) / 2));
    co_await sweep();
    if (now() < prune_at) continue;
    prune_at = deadline_in(timing_.lease);
    co_await group_.prune(kNamePrefix, timing_.lease);
  }
}

Task<> Janitor::show_life() {
  for (;;) {
    co_await group_.touch(kPulseName);
    co_await sleep_until(next_multiple(allowed_silence(timing_) / kPulsesPerSilence));
  }
}

// After a restart or a failover, Redis shows live owners as long silent too. So a group must also
// stay silent for two of its pulses while we are watching.
Task<> Janitor::sweep() {
  const std::map<std::string, TimePoint> before = std::exchange(silent_, {});
  const Result<std::vector<std::string>> names = co_await group_.siblings();
  if (!names) co_return;
  for (const std::string& name : *names) {
    const std::optional<Duration> allowed = allowed_silence(name);
    if (!allowed) continue;
    Group other(group_.client(), group_.topic(), name);
    const TimePoint asked_at = now();
    const Result<Duration> silence = co_await other.silence();
    if (!silence || *silence < *allowed) continue;
    const auto known = before.find(name);
    const TimePoint since = known == before.end() ? now() : known->second;
    if (asked_at - since < *allowed / kPulsesPerSilence * 2) {
      silent_.emplace(name, since);
      continue;
    }
    const Status destroyed = co_await other.destroy();
    if (destroyed) {
      log::info("removed group {} of Redis stream {}: its replica is gone", name, group_.topic());
    }
  }
}

}  // namespace pillion::broker::redis
