#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "components/broker/kafka/client.h"
#include "components/broker/kafka/note.h"

namespace pillion::broker::kafka {

// How far one partition is done. Kafka remembers one offset, so the first unsettled record holds
// back the commit of all after it.
struct Progress {
  [[nodiscard]] std::int64_t position() const {
    return unsettled.empty() ? next : *unsettled.begin();
  }
  // Whether the group's `offset` can be one that we committed.
  [[nodiscard]] bool continues(std::int64_t offset) const {
    return offset < 0 || (offset >= committed && offset <= position());
  }

  [[nodiscard]] Runs settled_beyond_position() const;
  // Moves past a fetched record if an earlier owner has settled it, and gives whether that is so.
  bool pass_over(std::int64_t offset);

  std::int64_t next = 0;  // to be fetched
  std::multiset<std::int64_t> unsettled;
  std::int64_t committed = RD_KAFKA_OFFSET_INVALID;
  Runs inherited;     // what an earlier owner has settled
  bool lost = false;  // the group has given it to another member
};

// One topic's share of a group member: its partitions, and its records from fetch to settlement.
// Each topic has a queue of its own, so a stalled one holds up no other. Nothing here waits.
class Feed {
 public:
  // `starts` say where to begin in partitions that have no committed offset.
  Feed(Client& client, const HeaderRules& rules, const ConsumerOptions& options, Offsets starts);

  [[nodiscard]] const std::string& topic() const { return topic_; }

  // Up to `limit` deliveries, released ones first; perhaps none.
  Result<std::vector<Delivery>> take(std::size_t limit);
  void release(DeliveryId id);
  // Gives the record's partition, whose position may have moved.
  std::shared_ptr<const Progress> finish(DeliveryId id);
  // Whether records are out that a rebalance should wait for.
  [[nodiscard]] bool busy() const;
  // Whether one of those may be settled soon.
  [[nodiscard]] bool moving() const { return busy() && !(stuck_ && stuck_()); }
  [[nodiscard]] bool lost(DeliveryId id) const { return out_.at(id).progress->lost; }

  // Takes its partitions from a new assignment, given with the committed offsets, and adds where
  // to fetch them from to `fetch`.
  void assign(const Offsets& assignment, const Notes& notes, Offsets& fetch);
  [[nodiscard]] Offsets positions() const;

  void add_uncommitted(Offsets& offsets) const;
  // For the partitions where that offset leaves something untold.
  void add_notes(Offsets& offsets, Notes& notes) const;
  void mark_committed(const Offsets& offsets);
  // It has partitions, and the group has an offset for each.
  [[nodiscard]] bool anchored() const;

  // What the group owes, from the `ends` and `committed` offsets of all the topic's partitions.
  [[nodiscard]] std::uint64_t backlog(const Offsets& ends, const Offsets& committed) const;

  // True once for every quarter of a full queue that has been taken.
  bool made_room();
  // True once after take() has passed over records, which may have moved a position.
  bool passed_over() { return std::exchange(passed_over_, false); }

 private:
  struct Held {
    Record record;
    std::shared_ptr<Progress> progress;
  };

  Held hold(const rd_kafka_message_t& fetched, std::shared_ptr<Progress> progress);
  Delivery lend(Held held);
  [[nodiscard]] std::int64_t start_of(const Partition& partition, std::int64_t committed) const;

  Client& client_;
  const HeaderRules& rules_;
  std::string topic_;
  std::function<bool()> stuck_;
  Offsets starts_;
  Owned<rd_kafka_queue_t> queue_;
  std::map<std::int32_t, std::shared_ptr<Progress>> partitions_;
  std::unordered_map<DeliveryId, Held> out_;
  std::deque<Held> released_;
  DeliveryId last_id_ = 0;
  std::size_t room_ = 0;
  bool passed_over_ = false;
};

}  // namespace pillion::broker::kafka
