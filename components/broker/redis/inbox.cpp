#include "components/broker/redis/inbox.h"

#include <iterator>
#include <utility>

namespace pillion::broker::redis {

// Marks a receive() as pending, until it returns or is cancelled.
class Inbox::Receiving {
 public:
  Receiving(Inbox& inbox, std::size_t limit) : inbox_(inbox) {
    assert(inbox.limit_ == 0 && limit > 0);
    inbox.limit_ = limit;
    ++inbox.receives_;
  }
  Receiving(const Receiving&) = delete;
  Receiving& operator=(const Receiving&) = delete;
  ~Receiving() {
    inbox_.limit_ = 0;
    inbox_.error_.reset();
    if (!inbox_.ready_.empty()) inbox_.left_over_.notify();
  }

 private:
  Inbox& inbox_;
};

Task<Result<std::vector<Delivery>>> Inbox::receive(std::size_t limit) {
  const Receiving receiving(*this, limit);
  while (ready_.empty()) {
    if (error_) co_return *error_;
    wanted_.notify();
    co_await supplied_.wait();
  }
  if (ready_.size() <= limit) co_return std::exchange(ready_, {});
  const auto end = ready_.begin() + static_cast<std::ptrdiff_t>(limit);
  std::vector<Delivery> taken(std::make_move_iterator(ready_.begin()),
                              std::make_move_iterator(end));
  ready_.erase(ready_.begin(), end);
  co_return taken;
}

Task<std::size_t> Inbox::demand() {
  while (limit_ == 0 || !ready_.empty() || error_) co_await wanted_.wait();
  co_return limit_;
}

void Inbox::add(Entry entry, int attempts) {
  const std::optional<DeliveryId> id = leases_.hold(entry.id);
  if (!id) return;
  ready_.push_back({*id, std::move(entry.message), attempts, entry.id.text(), entry.id.added_at()});
  (limit_ > 0 ? supplied_ : left_over_).notify();
}

void Inbox::fail(Error error) {
  if (limit_ == 0) return;
  error_ = std::move(error);
  supplied_.notify();
}

Task<std::vector<Delivery>> Inbox::take_uncollected(Duration patience) {
  for (;;) {
    while (ready_.empty() || limit_ > 0) co_await left_over_.wait();
    const std::uint64_t receives = receives_;
    co_await sleep_for(patience);
    if (receives_ == receives) co_return std::exchange(ready_, {});
  }
}

}  // namespace pillion::broker::redis
