#pragma once

#include <memory>
#include <optional>
#include <set>
#include <unordered_map>
#include <vector>

#include "components/async/scope.h"
#include "components/async/semaphore.h"
#include "components/broker/redis/alarm.h"
#include "components/broker/redis/group.h"
#include "components/broker/redis/owners.h"

namespace pillion::broker::redis {

// The entries that a Consumer holds: keeps their leases alive, and settles them in batches.
//
// An entry is held until Redis has answered its settlement. If that failed, it is left pending
// under our name, and `scan` is rung so that the Reclaimer finds it. Where order is kept, a failed
// ack stays held instead, since the entry would come again after later ones.
class Leases {
 public:
  Leases(Group& group, const Names& names, Duration lease, Alarm& scan, bool keeps_order);

  // Nothing if it is held already, as when a recreated group reads it again.
  std::optional<DeliveryId> hold(EntryId entry);
  [[nodiscard]] bool holds(EntryId entry) const { return entries_.contains(entry); }

  // Once started, a settlement goes on even if its Task is cancelled.
  Task<Status> settle(DeliveryId id, Settlement settlement);

  // Repeats the acks that failed and stayed held. Requires: no other such call is pending.
  Task<Status> ack_again();

  // Lets started settlements end, and stops renewing.
  Task<> stop();

 private:
  struct Batch {
    std::vector<DeliveryId> ids;
    std::vector<Settlement> settlements;  // of releases
    Status status;
    Signal sent;
  };
  // Settlements gather in `next` while the batch before them is on its way.
  struct Lane {
    std::shared_ptr<Batch> next;
    Signal filled;
  };
  using Send = Task<Status> (Leases::*)(const Batch&, std::span<const EntryId>);

  Task<> drain(Lane& lane, Send send);
  Task<Status> ack(const Batch& batch, std::span<const EntryId> entries);
  Task<Status> release(const Batch& batch, std::span<const EntryId> entries);
  Task<> keep_renewing();
  Task<Status> renew();

  Group& group_;
  const Names& names_;
  Duration lease_;
  Alarm& scan_;
  bool keeps_order_;

  DeliveryId last_id_ = 0;
  std::unordered_map<DeliveryId, EntryId> held_;
  std::set<EntryId> entries_;  // the values of held_, and unacked_
  std::vector<EntryId> unacked_;

  Lane acks_;
  Lane releases_;
  bool stopping_ = false;
  Alarm renewal_;
  Semaphore claiming_{1};  // a renewal would make a release that overlaps it lose its claim
  Scope settling_;
  Scope renewing_;
};

}  // namespace pillion::broker::redis
