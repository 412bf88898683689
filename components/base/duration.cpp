#include "components/base/duration.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>

#include "components/base/text.h"

namespace pillion {
namespace {

struct Unit {
  std::string_view name;
  Duration length;
};

// Go takes both the micro sign and the Greek mu.
constexpr std::array<Unit, 8> kUnits{{{"ns", 1ns},
                                      {"us", 1us},
                                      {"\u00b5s", 1us},
                                      {"\u03bcs", 1us},
                                      {"ms", 1ms},
                                      {"s", 1s},
                                      {"m", 1min},
                                      {"h", 1h}}};

std::string_view take(std::string_view& text, std::size_t count) {
  const std::string_view head = text.substr(0, count);
  text.remove_prefix(head.size());
  return head;
}

// `duration` in units of `unit`, with as many decimals as it needs.
std::string decimal(Duration duration, Duration unit) {
  std::string text = std::to_string(duration / unit);
  if (const Duration rest = duration % unit; rest != 0ns) {
    const std::string digits = std::to_string((unit + rest).count()).substr(1);
    text += '.' + digits.substr(0, digits.find_last_not_of('0') + 1);
  }
  return text;
}

}  // namespace

std::optional<Duration> parse_duration(std::string_view text) {
  constexpr std::string_view kNumeric = "0123456789.";
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  if (text == "0") return 0ns;

  double nanoseconds = 0;
  do {
    const std::string_view digits = take(text, text.find_first_not_of(kNumeric));
    const std::string_view name = take(text, text.find_first_of(kNumeric));
    const auto* unit = std::ranges::find(kUnits, name, &Unit::name);
    double count = 0;
    const auto [end, error] = std::from_chars(digits.begin(), digits.end(), count);
    if (unit == kUnits.end() || error != std::errc{} || end != digits.end()) return std::nullopt;
    nanoseconds += count * static_cast<double>(unit->length.count());
  } while (!text.empty());

  if (nanoseconds >= static_cast<double>(Duration::max().count())) return std::nullopt;
  const auto total =
      std::chrono::round<Duration>(std::chrono::duration<double, std::nano>(nanoseconds));
  return negative ? -total : total;
}

std::optional<Duration> parse_duration(std::string_view text, Duration bare) {
  const std::optional<std::int64_t> count = parse_integer(text);
  if (!count) return parse_duration(text);
  const std::int64_t most = Duration::max() / bare;
  if (*count > most || *count < -most) return std::nullopt;
  return *count * bare;
}

std::string format_duration(Duration duration) {
  if (duration == 0ns) return "0s";
  const std::string sign = duration < 0ns ? "-" : "";
  const Duration size = std::chrono::abs(duration);
  if (size < 1us) return sign + decimal(size, 1ns) + "ns";
  if (size < 1ms) return sign + decimal(size, 1us) + "\u00b5s";
  if (size < 1s) return sign + decimal(size, 1ms) + "ms";
  const std::string seconds = decimal(size % 1min, 1s);
  if (size < 1min) return fmt::format("{}{}s", sign, seconds);
  if (size < 1h) return fmt::format("{}{}m{}s", sign, size / 1min, seconds);
  return fmt::format("{}{}h{}m{}s", sign, size / 1h, size % 1h / 1min, seconds);
}

}  // namespace pillion
