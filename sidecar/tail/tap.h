#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/random.h"
#include "sidecar/publish/pubsub.h"

namespace pillion::tail {

// A reader's place: which tap, and how many of its messages lie behind.
struct Cursor {
  std::uint64_t tap = 0;
  std::uint64_t position = 0;

  static std::optional<Cursor> parse(std::string_view text);
  [[nodiscard]] std::string text() const;
};

struct Page {
  Cursor cursor;
  // Each has its `published_at`: if the broker did not know, the time when it got here.
  std::vector<std::shared_ptr<const broker::Delivery>> items;
  std::uint64_t skipped = 0;  // before or among the items
  bool restarted = false;     // the reader's tap was gone, so nobody knows what it missed
};

// Copies what is published to one topic, through a group of its own, and keeps the latest for any
// number of readers. It acks at once, so a slow reader skips messages and never holds up a broker.
class Tap {
 public:
  explicit Tap(std::string topic) : topic_(std::move(topic)) {}

  // Listens until end(), until the broker fails or until nobody reads, and then removes its group.
  Task<> run(publish::Pubsub& pubsub);
  void end();

  // What follows `cursor`, once there is any or `deadline` has passed. Without a cursor of this
  // tap, an empty page as soon as it listens.
  Task<Result<Page>> read(std::optional<Cursor> cursor, TimePoint deadline);

  [[nodiscard]] const std::string& topic() const { return topic_; }
  [[nodiscard]] bool ending() const { return ending_.is_set(); }

 private:
  Task<> listen(broker::Consumer& consumer, publish::Pubsub& pubsub);
  Task<> until_unread();
  void fail(const Error& error);
  void keep(broker::Delivery delivery);
  [[nodiscard]] std::uint64_t last() const { return first_ + kept_.size(); }
  [[nodiscard]] Page page_after(std::uint64_t position) const;

  const std::uint64_t id_ = random_bits();
  std::string topic_;
  bool live_ = false;
  Status status_;
  TimePoint last_read_;
  std::deque<std::shared_ptr<const broker::Delivery>> kept_;  // null for one that was too large
  std::uint64_t first_ = 0;                                   // the position before them
  std::size_t kept_bytes_ = 0;
  Signal changed_;  // only readers wait for it
  Latch ending_;
};

}  // namespace pillion::tail
