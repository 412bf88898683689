#include "components/broker/sqlite/consumer.h"

#include <algorithm>

#include "components/base/backoff.h"
#include "components/base/log.h"

namespace pillion::broker::sqlite {
namespace {

constexpr Duration kClosePatience = 4s;

}  // namespace

// Settlements get no sync of their own: a power cut that undoes one costs a repeat, not a loss.
class SqliteConsumer::SettleJob final : public pillion::sqlite::Job {
 public:
  SettleJob(Member member, std::vector<Settled> first)
      : Job(Access::kWrite), all(std::move(first)), member_(member) {}

  std::vector<Settled> all;

 private:
  void run(Transaction& transaction) override { sqlite::settle(transaction, member_, all); }

  Member member_;
};

SqliteConsumer::SqliteConsumer(pillion::sqlite::Database& database, ByTopic& registry,
                               std::string topic, Member member)
    : database_(database),
      registry_(registry),
      entry_(registry.emplace(std::move(topic), this)),
      member_(member) {}

SqliteConsumer::~SqliteConsumer() { registry_.erase(entry_); }

Task<Result<std::vector<Delivery>>> SqliteConsumer::receive(std::size_t limit) {
  while (ready_.empty()) {
    if (!fetch_status_) co_return std::exchange(fetch_status_, {}).error();
    if (fetching_.empty() && worth_claiming()) fetching_.spawn(fetch(limit));
    co_await changed_.wait(next_due_);
  }
  const auto end = ready_.begin() + static_cast<std::ptrdiff_t>(std::min(limit, ready_.size()));
  std::vector<Delivery> deliveries(std::move_iterator(ready_.begin()), std::move_iterator(end));
  ready_.erase(ready_.begin(), end);
  co_return deliveries;
}

bool SqliteConsumer::worth_claiming() const {
  return nudged_ || noticed_ > claimed_ || now() >= next_due_;
}

Task<> SqliteConsumer::fetch(std::size_t limit) {
  nudged_ = false;
  next_due_ = kNever;
  // By turns, so that neither a mass of retries nor a long backlog starves the other.
  retries_first_ = !retries_first_;
  const auto work = [member = member_, limit, first = retries_first_](Transaction& transaction) {
    return claim(transaction.sql, member, limit, first);
  };
  Result<Claim> claimed = co_await database_.run(Access::kWrite, work);
  changed_.notify();
  nudged_ |= !claimed || claimed->more;
  if (!claimed) {
    fetch_status_ = claimed.error();
    co_return;
  }
  claimed_ = claimed->revision;
  if (claimed->next_due) next_due_ = deadline_in(*claimed->next_due);
  for (Delivery& delivery : claimed->deliveries) {
    member_.position = std::max(member_.position, static_cast<Sequence>(delivery.id));
    // If our lease lapsed, we may have claimed anew what the app is still working on.
    if (!held_.insert(delivery.id).second) continue;
    delivery.message.topic = entry_->first;
    ready_.push_back(std::move(delivery));
  }
}

Task<Status> SqliteConsumer::settle(DeliveryId id, Settlement settlement) {
  assert(held_.contains(id));
  held_.erase(id);
  std::shared_ptr<SettleJob> job = next_settlements_.lock();
  if (!job || job->started()) {
    job = std::make_shared<SettleJob>(member_, std::vector<Settled>());
    next_settlements_ = job;
    settling_.spawn(see_through(job));
  }
  job->all.push_back({static_cast<Sequence>(id), settlement});
  co_return co_await job->outcome(deadline_in(kPatience));
}

// A settlement that was given up on would leave its message under our lease, held by nobody.
Task<> SqliteConsumer::see_through(std::shared_ptr<SettleJob> job) {
  for (int failures = 1;; ++failures) {
    database_.submit(job);
    const Status status = co_await job->outcome();
    if (status) co_return;
    job = std::make_shared<SettleJob>(member_, std::move(job->all));
    co_await sleep_for(kReconnectBackoff.after(failures));
  }
}

Task<> SqliteConsumer::close() {
  const TimePoint deadline = deadline_in(kClosePatience);
  co_await settling_.join(deadline);
  // A claim that has started runs before this, which thus hands that back too.
  fetching_.cancel();
  held_.clear();
  member_.ephemeral = false;  // or the next renewal would bring the group back
  const auto work = [member = member_](Transaction& transaction) {
    return hand_back(transaction, member);
  };
  const Result<std::int64_t> handed = co_await database_.run(Access::kWrite, work, deadline);
  if (!handed) {
    log::warn("cannot hand back messages of topic {}; they return within {}", entry_->first,
              format_duration(member_.lease));
  }
}

Task<std::optional<std::uint64_t>> SqliteConsumer::backlog() {
  const auto work = [member = member_](Transaction& transaction) {
    return sqlite::backlog(transaction.sql, member);
  };
  const Result<std::uint64_t> count = co_await database_.run_in_time(Access::kRead, work);
  if (!count) co_return std::nullopt;
  co_return *count;
}

void SqliteConsumer::notice(Revision revision) {
  noticed_ = revision;
  if (noticed_ > claimed_) changed_.notify();
}

void SqliteConsumer::nudge() {
  nudged_ = true;
  changed_.notify();
}

}  // namespace pillion::broker::sqlite
