#pragma once

#include <cstdint>
#include <string>

#include "sidecar/expr/cel/value.h"

// Timestamps and durations. A result that is out of range is a failure.
namespace pillion::cel {

Value to_timestamp(Context& context, Arguments arguments);
Value to_duration(Context& context, Arguments arguments);

// RFC 3339, at its own offset.
std::string format_time(Time time);

// `time` + `sign` * `duration`.
Value shift(Context& context, Time time, Duration duration, int sign);
Value difference(Context& context, Time a, Time b);

enum class TimePart : std::uint8_t {
  kFullYear,
  kMonth,
  kDate,
  kDayOfMonth,
  kDayOfWeek,
  kDayOfYear,
  kHours,
  kMinutes,
  kSeconds,
  kMilliseconds,
};

// A part of a timestamp, in the zone that a second argument names; or a duration in that unit.
Value time_part(Context& context, Arguments arguments, TimePart part);

}  // namespace pillion::cel
