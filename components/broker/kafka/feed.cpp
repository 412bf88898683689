#include "components/broker/kafka/feed.h"

#include <algorithm>

namespace pillion::broker::kafka {

Runs Progress::settled_beyond_position() const {
  Runs runs;
  std::int64_t first = position();
  for (const std::int64_t owed : unsettled) {
    if (first < owed) runs.push_back({first, owed});
    first = owed + 1;
  }
  if (first < next) runs.push_back({first, next});
  for (const Run& run : inherited) {
    if (run.end > next) runs.push_back({std::max(run.first, next), run.end});
  }
  return runs;
}

bool Progress::pass_over(std::int64_t offset) {
  if (offset < next) inherited.clear();  // the log was cut back, so offsets name other records now
  while (!inherited.empty() && inherited.front().end <= offset) inherited.pop_front();
  if (inherited.empty() || offset < inherited.front().first) return false;
  next = offset + 1;
  return true;
}

Feed::Feed(Client& client, const HeaderRules& rules, const ConsumerOptions& options, Offsets starts)
    : client_(client),
      rules_(rules),
      topic_(options.topic),
      stuck_(options.stuck),
      starts_(std::move(starts)),
      queue_(client.make_queue()) {}

Result<std::vector<Delivery>> Feed::take(std::size_t limit) {
  std::vector<Delivery> deliveries;
  for (; deliveries.size() < limit && !released_.empty(); released_.pop_front()) {
    if (!released_.front().progress->lost) deliveries.push_back(lend(std::move(released_.front())));
  }
  while (deliveries.size() < limit) {
    const Owned<rd_kafka_event_t> event(lib().rd_kafka_queue_poll(queue_.get(), 0));
    if (!event) break;
    if (const rd_kafka_message_t* fetched = lib().rd_kafka_event_message_next(event.get())) {
      const auto found = partitions_.find(fetched->partition);
      if (found == partitions_.end()) continue;
      if (found->second->pass_over(fetched->offset)) {
        passed_over_ = true;
      } else {
        deliveries.push_back(lend(hold(*fetched, found->second)));
      }
    } else if (deliveries.empty()) {  // a fetch that keeps failing is reported again
      return to_error(*event);
    }
  }
  return deliveries;
}

void Feed::release(DeliveryId id) { released_.push_back(std::move(out_.extract(id).mapped())); }

std::shared_ptr<const Progress> Feed::finish(DeliveryId id) {
  const auto node = out_.extract(id);
  const Held& held = node.mapped();
  held.progress->unsettled.extract(held.record.offset);
  return held.progress;
}

bool Feed::busy() const {
  return std::ranges::any_of(out_, [](const auto& pair) { return !pair.second.progress->lost; });
}

void Feed::assign(const Offsets& assignment, const Notes& notes, Offsets& fetch) {
  auto former = std::exchange(partitions_, {});
  for (const auto& [partition, committed] : assignment) {
    if (partition.topic != topic_) continue;
    // A partition that comes back as we left it goes on, so that records that outlasted the
    // rebalance are not delivered a second time.
    const auto kept = former.find(partition.number);
    if (kept != former.end() && kept->second->continues(committed)) {
      partitions_.insert(former.extract(kept));
    } else {
      partitions_[partition.number] = std::make_shared<Progress>(
          Progress{.next = start_of(partition, committed), .committed = committed});
      if (const auto note = notes.find(partition); note != notes.end()) {
        partitions_[partition.number]->inherited = read_note(committed, note->second);
      }
    }
    fetch[partition] = partitions_[partition.number]->next;
    const Owned<rd_kafka_queue_t> source(
        lib().rd_kafka_queue_get_partition(client_.native(), topic_.c_str(), partition.number));
    lib().rd_kafka_queue_forward(source.get(), queue_.get());
  }
  for (const auto& [number, progress] : former) progress->lost = true;
}

Offsets Feed::positions() const {
  Offsets offsets;
  for (const auto& [number, progress] : partitions_)
    offsets[{topic_, number}] = progress->position();
  return offsets;
}

void Feed::add_uncommitted(Offsets& offsets) const {
  for (const auto& [number, progress] : partitions_) {
    if (progress->position() != progress->committed)
      offsets[{topic_, number}] = progress->position();
  }
}

void Feed::add_notes(Offsets& offsets, Notes& notes) const {
  for (const auto& [number, progress] : partitions_) {
    const Runs settled = progress->settled_beyond_position();
    if (settled.empty()) continue;
    offsets[{topic_, number}] = progress->position();
    notes[{topic_, number}] = write_note(progress->position(), settled);
  }
}

void Feed::mark_committed(const Offsets& offsets) {
  for (const auto& [partition, offset] : offsets) {
    const auto found = partitions_.find(partition.number);
    if (partition.topic == topic_ && found != partitions_.end()) found->second->committed = offset;
  }
}

bool Feed::anchored() const {
  return !partitions_.empty() && std::ranges::all_of(partitions_, [](const auto& pair) {
    return pair.second->committed >= 0;
  });
}

std::uint64_t Feed::backlog(const Offsets& ends, const Offsets& committed) const {
  std::uint64_t owed = 0;
  for (const auto& [partition, end] : ends) {
    std::int64_t next = start_of(partition, committed.at(partition));
    const auto ours = partitions_.find(partition.number);
    if (ours != partitions_.end() && ours->second->next >= next) {
      next = ours->second->next;
      owed += ours->second->unsettled.size();
    }
    owed += static_cast<std::uint64_t>(std::max<std::int64_t>(end - next, 0));
  }
  return owed;
}

bool Feed::made_room() {
  if (room_ < kQueuedBytes / 4) return false;
  room_ = 0;
  return true;
}

Feed::Held Feed::hold(const rd_kafka_message_t& fetched, std::shared_ptr<Progress> progress) {
  progress->unsettled.insert(progress->unsettled.end(), fetched.offset);
  progress->next = fetched.offset + 1;
  room_ += std::max(fetched.len, kQueuedBytes / kQueuedRecords);
  return {Record::of(fetched, rules_), std::move(progress)};
}

Delivery Feed::lend(Held held) {
  const DeliveryId id = ++last_id_;
  return out_.emplace(id, std::move(held)).first->second.record.delivery(id, topic_);
}

// A partition that was added after we subscribed holds nothing older than the subscription.
std::int64_t Feed::start_of(const Partition& partition, std::int64_t committed) const {
  if (committed >= 0) return committed;
  const auto start = starts_.find(partition);
  return start == starts_.end() ? 0 : start->second;
}

}  // namespace pillion::broker::kafka
