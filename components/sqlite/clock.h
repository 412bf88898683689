#pragma once

#include <cstdint>

#include "components/base/duration.h"
#include "components/sqlite/connection.h"

// The file's clock, which times leases, delays and retention. The wall clock can jump, and the
// monotonic clock, which all containers of a machine share, starts again at each boot. So this is
// the monotonic clock, tied to the wall clock once per boot and never set back.
namespace pillion::sqlite {

// A time on the file's clock, or a span of it.
using Micros = std::int64_t;

constexpr Micros to_micros(Duration duration) { return duration / 1us; }

Micros read_clock(Connection& sql);

// Records the time and the wall clock's, from which the clock goes on after a reboot. Always
// writes.
Micros mark_clock(Connection& sql);

// Ties the clock to the wall clock, unless that has been done since the machine booted. Says
// whether it did.
bool start_clock(Connection& sql);

}  // namespace pillion::sqlite
