#include "sidecar/expr/cel/time.h"

#include <cctz/time_zone.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <optional>

#include "cloudevents/timestamp.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"

namespace pillion::cel {
namespace {

namespace chrono = std::chrono;

constexpr chrono::sys_seconds kFirstSecond = chrono::sys_days(chrono::year(1) / 1 / 1);
constexpr chrono::sys_seconds kEnd = chrono::sys_days(chrono::year(10'000) / 1 / 1);

Value make_time(Context& context, chrono::sys_seconds seconds, Duration fraction,
                chrono::minutes offset) {
  if (seconds < kFirstSecond || seconds >= kEnd) return context.fail("timestamp out of range");
  return Time{seconds, static_cast<std::int32_t>(fraction.count()),
              static_cast<std::int32_t>(offset.count())};
}

// "+05:30", "-8:00" or "02:00".
std::optional<chrono::minutes> parse_offset(std::string_view text) {
  const std::size_t colon = text.find(':');
  if (colon == std::string_view::npos) return std::nullopt;
  const std::optional<Int> hours = parse_integer(text.substr(0, colon));
  const std::optional<Int> minutes = parse_integer(text.substr(colon + 1));
  if (!hours || *hours < -23 || *hours > 23 || !minutes || *minutes < 0 || *minutes > 59) {
    return std::nullopt;
  }
  return chrono::minutes(*hours * 60 + (text.starts_with('-') ? -*minutes : *minutes));
}

// An event may supply the name, and cctz would open any path and remember every name it is given.
// So it is given only the one spelling of a file that the zone database has.
std::optional<cctz::time_zone> load_zone(std::string_view name) {
  constexpr std::string_view kAllowed =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789/_+-";
  const std::string path = fmt::format("/usr/share/zoneinfo/{}", name);
  cctz::time_zone zone;
  if (name.find_first_not_of(kAllowed) != std::string_view::npos ||
      path.find("//") != std::string::npos || ::access(path.c_str(), R_OK) != 0 ||
      !cctz::load_time_zone(path, &zone)) {
    return std::nullopt;
  }
  return zone;
}

std::optional<chrono::seconds> zone_offset(Context& context, std::string_view name, Time time) {
  constexpr std::size_t kLongestName = 64;
  constexpr std::size_t kStepsPerSystemCall = 100;
  if (name.size() > kLongestName) return std::nullopt;
  if (name.empty() || name == "UTC") return 0s;
  if (const std::optional<chrono::minutes> fixed = parse_offset(name)) return *fixed;
  context.spend(kStepsPerSystemCall);
  const std::optional<cctz::time_zone> zone = load_zone(name);
  if (!zone) return std::nullopt;
  return chrono::seconds(zone->lookup(time.seconds).offset);
}

Int civil_part(Time time, chrono::seconds offset, TimePart part) {
  const cctz::civil_second civil = cctz::convert(time.seconds + offset, cctz::utc_time_zone());
  const cctz::civil_day day(civil);
  switch (part) {
    case TimePart::kFullYear:
      return civil.year();
    case TimePart::kMonth:
      return civil.month() - 1;
    case TimePart::kDate:
      return civil.day();
    case TimePart::kDayOfMonth:
      return civil.day() - 1;
    case TimePart::kDayOfWeek:
      return (static_cast<Int>(cctz::get_weekday(day)) + 1) % 7;  // cctz starts on Monday
    case TimePart::kDayOfYear:
      return cctz::get_yearday(day) - 1;
    case TimePart::kHours:
      return civil.hour();
    case TimePart::kMinutes:
      return civil.minute();
    case TimePart::kSeconds:
      return civil.second();
    case TimePart::kMilliseconds:
      break;
  }
  return Duration(time.nanoseconds) / 1ms;
}

}  // namespace

Value to_timestamp(Context& context, Arguments arguments) {
  const Value& value = arguments[0];
  if (value.as<Time>()) return value;
  if (const auto* seconds = value.as<Int>()) {
    return make_time(context, chrono::sys_seconds(chrono::seconds(*seconds)), 0ns, 0min);
  }
  const auto* text = value.as<String>();
  if (!text) return context.mismatch(arguments);
  context.scan(text->size());
  const std::optional<Timestamp> time = parse_timestamp(*text);
  if (!time) return context.fail("the string is not an RFC 3339 timestamp");
  const chrono::minutes offset =
      text->ends_with('Z') ? 0min : *parse_offset(text->substr(text->find_last_of("+-")));
  return make_time(context, time->seconds, time->fraction, offset);
}

Value to_duration(Context& context, Arguments arguments) {
  if (arguments[0].as<Duration>()) return arguments[0];
  const auto* text = arguments[0].as<String>();
  if (!text) return context.mismatch(arguments);
  context.spend(text->size());
  if (const std::optional<Duration> duration = parse_duration(*text)) return *duration;
  return context.fail("the string is not a duration such as \"1h30m\", of at most 292 years");
}

std::string format_time(Time time) {
  std::string text =
      format_utc({time.seconds + chrono::minutes(time.offset_minutes), Duration(time.nanoseconds)});
  if (time.offset_minutes == 0) return text;
  text.pop_back();
  const int minutes = std::abs(time.offset_minutes);
  return fmt::format("{}{}{:02}:{:02}", text, time.offset_minutes < 0 ? '-' : '+', minutes / 60,
                     minutes % 60);
}

Value shift(Context& context, Time time, Duration duration, int sign) {
  const Duration fraction = Duration(time.nanoseconds) + sign * (duration % 1s);
  const chrono::seconds carry = chrono::floor<chrono::seconds>(fraction);
  const chrono::seconds whole = sign * chrono::duration_cast<chrono::seconds>(duration);
  return make_time(context, time.seconds + whole + carry, fraction - carry,
                   chrono::minutes(time.offset_minutes));
}

Value difference(Context& context, Time a, Time b) {
  Duration::rep result = 0;
  if (__builtin_mul_overflow((a.seconds - b.seconds).count(), std::nano::den, &result) ||
      __builtin_add_overflow(result, a.nanoseconds - b.nanoseconds, &result)) {
    return context.fail("duration out of range");
  }
  return Duration(result);
}

Value time_part(Context& context, Arguments arguments, TimePart part) {
  if (const auto* duration = arguments[0].as<Duration>(); duration && arguments.size() == 1) {
    if (part == TimePart::kHours) return *duration / 1h;
    if (part == TimePart::kMinutes) return *duration / 1min;
    if (part == TimePart::kSeconds) return *duration / 1s;
    if (part == TimePart::kMilliseconds) return *duration / 1ms;
  }
  const auto* time = arguments[0].as<Time>();
  if (!time) return context.mismatch(arguments);
  // The language says UTC here, but daprd's cel-go keeps the offset that was written.
  if (arguments.size() == 1) return civil_part(*time, chrono::minutes(time->offset_minutes), part);
  const auto* zone = arguments[1].as<String>();
  if (!zone) return context.mismatch(arguments);
  const std::optional<chrono::seconds> offset = zone_offset(context, *zone, *time);
  if (!offset) return context.fail("unknown time zone " + quote(*zone));
  return civil_part(*time, *offset, part);
}

}  // namespace pillion::cel
