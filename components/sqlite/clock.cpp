#include "components/sqlite/clock.h"

#include <fstream>
#include <string>

namespace pillion::sqlite {
namespace {

std::string boot_id() {
  std::string id;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> id;
  return id;
}

// How far a time namespace shifts this process's monotonic clock from the machine's.
Duration namespace_offset() {
  std::ifstream offsets("/proc/self/timens_offsets");
  std::string clock;
  std::int64_t seconds = 0;
  std::int64_t nanoseconds = 0;
  while (offsets >> clock >> seconds >> nanoseconds) {
    if (clock == "monotonic") return seconds * 1s + nanoseconds * 1ns;
  }
  return {};
}

Micros since_boot() {
  static const Duration offset = namespace_offset();
  return to_micros(std::chrono::steady_clock::now().time_since_epoch() - offset);
}

Micros wall() { return to_micros(std::chrono::system_clock::now().time_since_epoch()); }

}  // namespace

Micros read_clock(Connection& sql) {
  return sql.integer("SELECT booted_at FROM clock").value_or(0) + since_boot();
}

Micros mark_clock(Connection& sql) {
  const Micros time = read_clock(sql);
  sql.execute("UPDATE clock SET seen_at = max(seen_at + 1, ?), lag = ?", time, wall() - time);
  return time;
}

bool start_clock(Connection& sql) {
  // The second condition catches a reboot where /proc does not tell.
  return sql.execute(
             "UPDATE clock SET boot_id = ?1, booted_at = max(?2 - lag, seen_at) - ?3"
             " WHERE boot_id <> ?1 OR booted_at + ?3 < seen_at",
             boot_id(), wall(), since_boot()) > 0;
}

}  // namespace pillion::sqlite
