#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include "components/broker/broker.h"
#include "components/broker/jetstream/format.h"

namespace pillion::broker::jetstream {

// The messages that the server has pushed to one consumer and that are not settled. Each waits, in
// stream order, until it is taken. The server pushes by count whatever their size, so beyond a
// budget a waiting message gives up its body, which is read from the stream when its turn comes.
class Hand {
 public:
  // What it takes to settle a message.
  struct Claim {
    Receipt receipt;
    std::string ack_subject;
  };

  // A message that is held already only gets the newer claim.
  void add(Claim claim, Message message, TimePoint now);

  // Those among the next `limit` that lack their body; as many as are worth reading at once.
  [[nodiscard]] std::vector<Position> bodiless(std::size_t limit) const;
  void restore(Position position, std::string body);
  // Stops before the first message that lacks its body.
  std::vector<Delivery> take(std::size_t limit);

  [[nodiscard]] bool holds(DeliveryId id) const { return ids_.contains(id); }
  // These three require holds(id).
  [[nodiscard]] const Claim& claim(DeliveryId id) const { return taken_.at(ids_.at(id)).claim; }
  // Makes it wait again.
  void put_back(DeliveryId id, TimePoint now);
  Claim remove(DeliveryId id);

  void remove_waiting(Position position) { release(position); }
  // Both give the claims in stream order.
  std::vector<Claim> remove_all_waiting();
  std::vector<Claim> remove_all();

  // The ack subjects of the leases last renewed before `stale`, which count as renewed `now`.
  std::vector<std::string> renew(TimePoint stale, TimePoint now);

  [[nodiscard]] bool empty() const { return waiting_.empty() && taken_.empty(); }
  [[nodiscard]] std::size_t waiting() const { return waiting_.size(); }
  // When the next message came; kNever if none waits.
  [[nodiscard]] TimePoint waiting_since() const;
  // How many are held up to that sequence of the stream.
  [[nodiscard]] std::int64_t count_through(std::int64_t sequence) const;
  // Up to `limit` sequences after `after` and through `last` that are not held.
  [[nodiscard]] std::vector<std::int64_t> absent(std::int64_t after, std::int64_t last,
                                                 std::size_t limit) const;

 private:
  struct Entry {
    Claim claim;
    Message message;
    std::size_t size = 0;  // of the body, whether or not it is here
    TimePoint arrived_at;
    TimePoint renewed_at;

    [[nodiscard]] bool whole() const { return message.body.size() == size; }
  };
  using Entries = std::map<Position, Entry>;

  // Takes a message out of the waiting ones, if it is there.
  Entries::node_type release(Position position);

  Entries waiting_;
  Entries taken_;
  std::unordered_map<DeliveryId, Position> ids_;
  DeliveryId last_id_ = 0;
  std::size_t waiting_bytes_ = 0;
};

}  // namespace pillion::broker::jetstream
