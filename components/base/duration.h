#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

namespace pillion {

using namespace std::chrono_literals;

using Duration = std::chrono::nanoseconds;
using TimePoint = std::chrono::steady_clock::time_point;

// A time of day, for what is stored or shown. Waits use TimePoint.
using WallTime = std::chrono::sys_time<std::chrono::milliseconds>;

inline WallTime wall_time() {
  return std::chrono::floor<std::chrono::milliseconds>(std::chrono::system_clock::now());
}

// The deadline of a wait that has none.
inline constexpr TimePoint kNever = TimePoint::max();

// Reads Go's notation: "500ms", "1.5h", "-2h45m", "0". Nothing if malformed or out of range.
std::optional<Duration> parse_duration(std::string_view text);

// The same, but a bare integer counts in units of `bare`.
std::optional<Duration> parse_duration(std::string_view text, Duration bare);

// Writes Go's notation: "500ms", "5s", "1m30s".
std::string format_duration(Duration duration);

}  // namespace pillion
