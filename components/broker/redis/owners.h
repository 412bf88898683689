#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>

#include "components/base/duration.h"
#include "components/base/random.h"
#include "components/broker/redis/group.h"

// Who owns a pending entry, and until when. All of it is kept in the group's pending list, in the
// consumer name and the idle time, so every replica can read it and no replica has to remember it.
namespace pillion::broker::redis {

struct Timing {
  Duration lease = 60s;          // an entry idle for this long has lost its owner
  Duration scan_interval = 15s;  // between looks at the pending list
  bool reclaims = true;          // whether to take entries from owners that have gone silent
};

// Begins every consumer name of ours. A name of another version is a stranger's.
inline constexpr std::string_view kNamePrefix = "pillion-v1-";
// Followed by the idle time, in milliseconds, at which this name's entries are due.
inline constexpr std::string_view kParkedPrefix = "pillion-v1-parked-";

// The consumer names of one Consumer. Each of its reading connections has its own, so whatever a
// lost connection took can be told from what is still on its way over the current one.
class Names {
 public:
  [[nodiscard]] const std::string& claimer() const { return claimer_; }
  [[nodiscard]] const std::string& reader() const { return reader_; }

  [[nodiscard]] bool owns(const Pending& line) const { return line.owner.starts_with(claimer_); }
  [[nodiscard]] bool on_its_way(const Pending& line) const {
    return line.owner == reader_ && line.id > last_read_;
  }

  void note_read(EntryId id) { last_read_ = id; }
  void retire_reader() {
    reader_ = claimer_ + '-' + std::to_string(++readers_);
    last_read_ = {};
  }

 private:
  std::string claimer_ = std::string(kNamePrefix) + random_uuid();
  std::uint64_t readers_ = 1;
  std::string reader_ = claimer_ + "-1";
  EntryId last_read_;
};

// Parks an entry for `delay`. daprd takes whatever has been idle for a lease, so the idle time is
// set to reach a whole number of leases, as few as can be, just as the delay ends.
inline Claim park(Pending seen, Duration delay, int attempts, Duration lease) {
  using std::chrono::milliseconds;
  const auto wait = std::chrono::ceil<milliseconds>(std::clamp<Duration>(delay, 0s, 24h * 365));
  const auto step = std::chrono::ceil<milliseconds>(lease);
  const milliseconds due = step * std::max<std::int64_t>((wait + step - 1ms) / step, 1);
  return {.seen = std::move(seen),
          .owner = std::string(kParkedPrefix) + std::to_string(due.count()),
          .idle = due - wait,
          .attempts = attempts};
}

// How much longer an entry stays parked; nothing if it is not parked.
inline std::optional<Duration> parked_for(const Pending& line) {
  if (!line.owner.starts_with(kParkedPrefix)) return std::nullopt;
  const std::optional<Duration> due =
      parse_duration(std::string_view(line.owner).substr(kParkedPrefix.size()), 1ms);
  if (!due) return std::nullopt;
  return std::max(*due, line.idle) - line.idle;
}

}  // namespace pillion::broker::redis
