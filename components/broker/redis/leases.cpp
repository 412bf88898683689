#include "components/broker/redis/leases.h"

#include <algorithm>
#include <utility>

#include "components/base/backoff.h"

namespace pillion::broker::redis {
namespace {

// Two renewals in a row may fail before a lease lapses.
constexpr int kRenewalsPerLease = 3;

}  // namespace

Leases::Leases(Group& group, const Names& names, Duration lease, Alarm& scan, bool keeps_order)
    : group_(group), names_(names), lease_(lease), scan_(scan), keeps_order_(keeps_order) {
  settling_.spawn(drain(acks_, &Leases::ack));
  settling_.spawn(drain(releases_, &Leases::release));
  renewing_.spawn(keep_renewing());
}

std::optional<DeliveryId> Leases::hold(EntryId entry) {
  if (!entries_.insert(entry).second) return std::nullopt;
  held_.emplace(++last_id_, entry);
  if (!renewal_.is_set()) renewal_.ring_by(deadline_in(lease_ / kRenewalsPerLease));
  return last_id_;
}

Task<Status> Leases::settle(DeliveryId id, Settlement settlement) {
  assert(held_.contains(id));
  // Redis has no dead-lettering of its own, so a rejection is an ack.
  const bool releasing = settlement.verdict == Verdict::kRelease;
  Lane& lane = releasing ? releases_ : acks_;
  if (!lane.next) lane.next = std::make_shared<Batch>();
  const std::shared_ptr<Batch> batch = lane.next;
  batch->ids.push_back(id);
  if (releasing) batch->settlements.push_back(settlement);
  lane.filled.notify();
  co_await batch->sent.wait();
  co_return batch->status;
}

Task<Status> Leases::ack_again() {
  if (unacked_.empty()) co_return Status{};
  const std::vector<EntryId> entries = unacked_;
  const Status acked = co_await group_.ack(entries);
  if (!acked) co_return acked;
  for (const EntryId& entry : entries) entries_.erase(entry);
  unacked_.erase(unacked_.begin(), unacked_.begin() + std::ssize(entries));
  co_return acked;
}

Task<> Leases::stop() {
  renewing_.cancel();
  stopping_ = true;
  acks_.filled.notify();
  releases_.filled.notify();
  co_await settling_.join();
}

Task<> Leases::drain(Lane& lane, Send send) {
  std::vector<EntryId> entries;
  while (lane.next || !stopping_) {
    if (!lane.next) {
      co_await lane.filled.wait();
      continue;
    }
    const std::shared_ptr<Batch> batch = std::exchange(lane.next, nullptr);
    entries.clear();
    for (const DeliveryId id : batch->ids) entries.push_back(held_.at(id));
    batch->status = co_await (this->*send)(*batch, entries);
    for (const DeliveryId id : batch->ids) held_.erase(id);
    if (!batch->status && keeps_order_ && &lane == &acks_) {
      unacked_.insert(unacked_.end(), entries.begin(), entries.end());
    } else {
      for (const EntryId& entry : entries) entries_.erase(entry);
    }
    if (!batch->status) scan_.ring_by(deadline_in(kReconnectBackoff.longest));
    batch->sent.notify();
  }
}

Task<Status> Leases::ack(const Batch& /*batch*/, std::span<const EntryId> entries) {
  return group_.ack(entries);
}

Task<Status> Leases::release(const Batch& batch, std::span<const EntryId> entries) {
  const Semaphore::Permit turn = co_await claiming_.acquire();
  auto lines = co_await group_.pending_of(entries);
  if (!lines) co_return lines.error();
  std::vector<Claim> claims;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    std::optional<Pending>& line = (*lines)[i];
    if (!line || !names_.owns(*line)) continue;
    const Settlement& how = batch.settlements[i];
    claims.push_back(park(*std::move(line), how.delay, how.attempts, lease_));
  }
  const Status parked = co_await group_.claim(claims);
  if (parked) {
    scan_.ring_by(deadline_in(std::ranges::min(batch.settlements, {}, &Settlement::delay).delay));
  }
  co_return parked;
}

// One alarm serves all entries, so a message that is settled quickly costs no timer.
Task<> Leases::keep_renewing() {
  for (int failures = 0;;) {
    co_await renewal_.wait();
    if (held_.empty()) continue;
    renewal_.ring_by(deadline_in(lease_ / kRenewalsPerLease));
    const Status renewed = co_await renew();
    failures = renewed ? 0 : failures + 1;
    if (!renewed) renewal_.ring_by(deadline_in(kReconnectBackoff.after(failures)));
  }
}

// XCLAIM takes an entry from anyone, so this looks first at which ones are still ours.
Task<Status> Leases::renew() {
  const Semaphore::Permit turn = co_await claiming_.acquire();
  const std::vector<EntryId> entries(entries_.begin(), entries_.end());
  const auto lines = co_await group_.pending_of(entries);
  if (!lines) co_return lines.error();
  std::vector<Claim> claims;
  for (const std::optional<Pending>& line : *lines) {
    if (!line || !names_.owns(*line)) continue;
    claims.push_back({.seen = *line, .owner = names_.claimer(), .attempts = line->attempts});
  }
  co_return co_await group_.claim(claims);
}

}  // namespace pillion::broker::redis
