#include "components/broker/jetstream/hand.h"

#include <fmt/core.h>

#include <algorithm>

namespace pillion::broker::jetstream {
namespace {

constexpr std::size_t kMostWaitingBytes = std::size_t{16} << 20U;
constexpr std::size_t kMostBytesPerRead = std::size_t{4} << 20U;

}  // namespace

void Hand::add(Claim claim, Message message, TimePoint now) {
  const Position position = claim.receipt.position;
  for (Entries* entries : {&taken_, &waiting_}) {
    if (const auto held = entries->find(position); held != entries->end()) {
      held->second.claim = std::move(claim);
      return;
    }
  }
  const std::size_t size = message.body.size();
  if (waiting_bytes_ >= kMostWaitingBytes) std::string().swap(message.body);
  waiting_bytes_ += message.body.size();
  waiting_.emplace(position, Entry{std::move(claim), std::move(message), size, now, now});
}

std::vector<Position> Hand::bodiless(std::size_t limit) const {
  std::vector<Position> positions;
  std::size_t bytes = 0;
  for (const auto& [position, entry] : waiting_) {
    if (limit-- == 0 || bytes >= kMostBytesPerRead) break;
    if (entry.whole()) continue;
    positions.push_back(position);
    bytes += entry.size;
  }
  return positions;
}

void Hand::restore(Position position, std::string body) {
  const auto found = waiting_.find(position);
  if (found == waiting_.end()) return;
  waiting_bytes_ += body.size();
  found->second.size = body.size();
  found->second.message.body = std::move(body);
}

std::vector<Delivery> Hand::take(std::size_t limit) {
  std::vector<Delivery> deliveries;
  while (deliveries.size() < limit && !waiting_.empty() && waiting_.begin()->second.whole()) {
    const Position position = waiting_.begin()->first;
    Message& held = taken_.insert(release(position)).position->second.message;
    ids_.emplace(++last_id_, position);
    deliveries.push_back({.id = last_id_,
                          .message = {held.topic, std::exchange(held.body, {}), held.metadata, {}},
                          .identity = fmt::format("{}-{}", position.sequence, position.stored_at),
                          .published_at = WallTime(std::chrono::floor<WallTime::duration>(
                              Duration(position.stored_at)))});
  }
  return deliveries;
}

void Hand::put_back(DeliveryId id, TimePoint now) {
  waiting_.insert(taken_.extract(ids_.extract(id).mapped())).position->second.arrived_at = now;
}

Hand::Claim Hand::remove(DeliveryId id) {
  return std::move(taken_.extract(ids_.extract(id).mapped()).mapped().claim);
}

std::vector<Hand::Claim> Hand::remove_all_waiting() {
  std::vector<Claim> claims;
  claims.reserve(waiting_.size());
  for (auto& [position, entry] : waiting_) claims.push_back(std::move(entry.claim));
  waiting_.clear();
  waiting_bytes_ = 0;
  return claims;
}

std::vector<Hand::Claim> Hand::remove_all() {
  waiting_.merge(taken_);
  ids_.clear();
  return remove_all_waiting();
}

std::vector<std::string> Hand::renew(TimePoint stale, TimePoint now) {
  std::vector<std::string> subjects;
  for (Entries* entries : {&taken_, &waiting_}) {
    for (auto& [position, entry] : *entries) {
      if (entry.renewed_at >= stale) continue;
      entry.renewed_at = now;
      subjects.push_back(entry.claim.ack_subject);
    }
  }
  return subjects;
}

TimePoint Hand::waiting_since() const {
  return waiting_.empty() ? kNever : waiting_.begin()->second.arrived_at;
}

std::int64_t Hand::count_through(std::int64_t sequence) const {
  const auto counts = [&](const auto& pair) { return pair.first.sequence <= sequence; };
  return std::ranges::count_if(taken_, counts) + std::ranges::count_if(waiting_, counts);
}

std::vector<std::int64_t> Hand::absent(std::int64_t after, std::int64_t last,
                                       std::size_t limit) const {
  std::vector<std::int64_t> sequences;
  for (std::int64_t sequence = after + 1; sequence <= last && sequences.size() < limit;
       ++sequence) {
    const auto is_in = [sequence](const Entries& entries) {
      const auto next = entries.lower_bound({sequence, 0});
      return next != entries.end() && next->first.sequence == sequence;
    };
    if (!is_in(waiting_) && !is_in(taken_)) sequences.push_back(sequence);
  }
  return sequences;
}

Hand::Entries::node_type Hand::release(Position position) {
  Entries::node_type node = waiting_.extract(position);
  if (node) waiting_bytes_ -= node.mapped().message.body.size();
  return node;
}

}  // namespace pillion::broker::jetstream
