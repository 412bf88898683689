#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "components/base/random.h"
#include "components/base/text.h"
#include "sidecar/delivery/reply.h"

namespace pillion::app {

inline constexpr std::string_view kBulkEventType = "com.dapr.event.sent.bulk";

// Names the entries of one bulk call, and matches the app's statuses to them. Each name is a UUID
// that ends in the entry's place, so matching needs no table.
class BulkEntries {
 public:
  explicit BulkEntries(std::size_t count) : replies_(count, unanswered()) {}

  static delivery::Reply unanswered() {
    return {delivery::Reply::Kind::kRetry, "the app gave no status for it"};
  }

  [[nodiscard]] const std::string& batch_id() const { return batch_id_; }

  [[nodiscard]] std::string entry_id(std::size_t place) const {
    const std::string digits = std::to_string(place);
    return std::string(stem()) + std::string(kDigits - digits.size(), '0') + digits;
  }

  // An unknown id is ignored.
  void answer(std::string_view id, delivery::Reply reply) {
    if (!id.starts_with(stem())) return;
    const std::int64_t place = parse_integer(id.substr(stem().size())).value_or(-1);
    if (place < 0 || place >= std::ssize(replies_)) return;
    replies_[static_cast<std::size_t>(place)] = std::move(reply);
  }

  std::vector<delivery::Reply> take_replies() { return std::move(replies_); }

 private:
  static constexpr std::size_t kDigits = 12;  // a UUID's last group

  [[nodiscard]] std::string_view stem() const {
    return std::string_view(batch_id_).substr(0, batch_id_.size() - kDigits);
  }

  std::string batch_id_ = random_uuid();
  std::vector<delivery::Reply> replies_;
};

}  // namespace pillion::app
