#include "sidecar/net/budget.h"

#include <algorithm>
#include <utility>

#include "components/async/signal.h"

namespace pillion::net {
namespace {

constexpr std::size_t kModestRoom = std::size_t{16} << 20U;
constexpr std::size_t kLeastLargeRoom = std::size_t{32} << 20U;

// What a peer can send before it is held back: a socket's buffer, or a stream's window.
constexpr std::size_t kSentAhead = std::size_t{64} << 10U;
constexpr std::size_t kMostUnread = std::size_t{64} << 20U;
constexpr Duration kLongestWait = 10s;

constexpr Duration kCheckInterval = 2s;
constexpr std::size_t kLeastProgress = std::size_t{512} << 10U;

}  // namespace

struct Budget::Pool {
  // If it is cancelled, even after it was admitted, its room goes to the next.
  struct Waiter : Queued {
    Waiter(Pool& from, std::size_t wanted, std::size_t buffered)
        : pool(from), bytes(wanted), unread(buffered) {
      pool.unread += unread;
      pool.waiters.push_back(*this);
      pool.admit();
    }
    Waiter(const Waiter&) = delete;
    Waiter& operator=(const Waiter&) = delete;
    ~Waiter() {
      pool.unread -= unread;
      if (!is_linked()) pool.free += bytes;
      unlink();
      pool.admit();
    }

    Pool& pool;
    std::size_t bytes;
    std::size_t unread;
    Signal admitted;
  };

  explicit Pool(std::size_t room) : free(room) {}

  void admit() {
    for (; !waiters.empty() && waiters.front().bytes <= free; waiters.pop_front()) {
      free -= waiters.front().bytes;
      waiters.front().admitted.notify();
    }
  }

  std::size_t free;
  std::size_t unread = 0;  // about what the waiters have in buffers
  Queue<Waiter> waiters;
};

Budget::Budget(std::size_t largest, Manner manner)
    : largest_(std::min(largest, std::numeric_limits<std::size_t>::max() / 2)),
      manner_(manner),
      modest_(std::make_shared<Pool>(kModestRoom)),
      large_(std::make_shared<Pool>(std::max(kLeastLargeRoom, 2 * largest_))) {}

Task<bool> Budget::Share::enlarge(const Budget& budget, std::size_t stated, std::size_t received,
                                  TimePoint deadline) {
  release();  // whoever waits holds no room, so none can wait for another in a circle
  const std::size_t size = wanted(stated, received);
  const std::size_t bytes = std::min(size, budget.largest_);
  const std::shared_ptr<Pool> pool = size <= kModest ? budget.modest_ : budget.large_;
  const bool strict = budget.manner_ == Manner::kStrict;
  if (strict) deadline = std::min(deadline, deadline_in(kLongestWait));

  Pool::Waiter waiter(*pool, bytes, received + std::min(bytes, kSentAhead));
  const bool crowded = strict && pool->unread > kMostUnread;
  if (waiter.is_linked() && !crowded) co_await waiter.admitted.wait(deadline);
  if (waiter.is_linked()) co_return false;
  pool_ = pool;
  bytes_ = std::exchange(waiter.bytes, 0);
  covered_ = size;
  received_ = received;
  if (strict) next_check_ = deadline_in(kCheckInterval);
  co_return true;
}

bool Budget::Share::gives_way(std::size_t received) {
  if (next_check_ == kNever || now() < next_check_) return false;
  next_check_ = deadline_in(kCheckInterval);
  const bool slow = received - std::exchange(received_, received) < kLeastProgress;
  if (!slow || pool_->waiters.empty()) return false;
  // Those next in line may have stalled too, and the newest must not wait to find out about each.
  Pool::Waiter& newest = pool_->waiters.back();
  newest.unlink();
  pool_->waiters.push_front(newest);
  give_back();
  return true;
}

void Budget::Share::trim(std::size_t size) {
  if (size >= bytes_) return;
  pool_->free += std::exchange(bytes_, size) - size;
  pool_->admit();
}

void Budget::Share::give_back() {
  trim(0);
  pool_.reset();
  covered_ = kTiny;
  next_check_ = kNever;
}

}  // namespace pillion::net
