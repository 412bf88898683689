#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

// RFC 3339 times.
namespace pillion {

// Whole seconds reach every year that RFC 3339 can write, which nanoseconds do not.
struct Timestamp {
  std::chrono::sys_seconds seconds;
  std::chrono::nanoseconds fraction{};

  static Timestamp of(std::chrono::system_clock::time_point time);
  auto operator<=>(const Timestamp&) const = default;
};

std::optional<Timestamp> parse_timestamp(std::string_view text);

// Both write the fraction without trailing zeros, and none if it is zero.
std::string format_utc(Timestamp time);
std::string format_local(Timestamp time);

}  // namespace pillion
