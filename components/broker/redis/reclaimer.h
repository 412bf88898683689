#pragma once

#include <optional>
#include <vector>

#include "components/broker/redis/alarm.h"
#include "components/broker/redis/group.h"
#include "components/broker/redis/inbox.h"
#include "components/broker/redis/leases.h"
#include "components/broker/redis/owners.h"

namespace pillion::broker::redis {

// Brings pending entries that are due into an Inbox: parked ones whose delay is over, those of
// owners that have gone silent, and our own that a lost reply left behind. It remembers only when
// to look next.
class Reclaimer {
 public:
  Reclaimer(Group& group, const Names& names, const Timing& timing, const Leases& leases,
            Inbox& inbox, Alarm& scan)
      : group_(group),
        names_(names),
        timing_(timing),
        leases_(leases),
        inbox_(inbox),
        scan_(scan) {}

  // Scans at once, and then whenever `scan` rings, until it is cancelled.
  Task<> run();

  // Waits until the first scan has ended, well or not.
  Task<bool> first_scan() { return scanned_.wait(); }

  // Makes every entry under our names due for any replica. Requires: run() was cancelled.
  Task<Status> hand_back();

 private:
  Task<Status> scan(Duration& rest);
  std::vector<Claim> choose(const std::vector<Pending>& page, std::size_t room);
  [[nodiscard]] std::optional<Duration> due_in(const Pending& line) const;

  Group& group_;
  const Names& names_;
  const Timing& timing_;
  const Leases& leases_;
  Inbox& inbox_;
  Alarm& scan_;
  Latch scanned_;
};

}  // namespace pillion::broker::redis
