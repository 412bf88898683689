#include "sidecar/state/shelf.h"

#include <algorithm>
#include <map>

#include "components/async/scope.h"

namespace pillion::state {
namespace {

constexpr Duration kLock = 10s;
constexpr Duration kLockRenewal = 3s;

}  // namespace

class Shelf::Reader final : public broker::Consumer {
 public:
  explicit Reader(Shelf& shelf) : shelf_(shelf), ledger_(shelf.ledger_), name_(shelf.name_) {
    shelf.alarms_.push_back(alarm_);
  }

  Task<Result<std::vector<broker::Delivery>>> receive(std::size_t limit) override {
    for (;;) {
      if (ready_.empty() && taking_.empty()) taking_.spawn(take(limit));
      co_await taking_.join();
      if (!ready_.empty()) break;
      if (!taken_) co_return taken_.error();
      while (now() < alarm_.due) co_await alarm_.moved.wait(alarm_.due);
    }
    const auto end = ready_.begin() + static_cast<std::ptrdiff_t>(std::min(limit, ready_.size()));
    std::vector<broker::Delivery> deliveries(std::move_iterator(ready_.begin()),
                                             std::move_iterator(end));
    ready_.erase(ready_.begin(), end);
    co_return deliveries;
  }

  Task<Status> settle(broker::DeliveryId id, broker::Settlement settlement) override {
    const Lock lock = held_.extract(id).mapped();
    const bool stays = settlement.verdict == broker::Verdict::kRelease;
    Task<Result<std::size_t>> change =
        stays ? ledger_.defer(name_, {{id, lock.takes, settlement.delay, settlement.attempts}})
              : ledger_.remove(name_, {id});
    const Result<std::size_t> changed = co_await change;
    if (!changed) co_return changed.error();
    if (stays || lock.in_lane) shelf_.expect(stays ? settlement.delay : 0s);
    co_return Status{};
  }

  Task<> close() override {
    co_await taking_.join(deadline_in(kLockRenewal));
    taking_.cancel();
    renewing_.cancel();
    if (!held_.empty()) co_await defer_all(0s);
  }

  Task<std::optional<std::uint64_t>> backlog() override {
    const Result<std::uint64_t> count = co_await ledger_.count(name_);
    co_return count ? std::optional(*count) : std::nullopt;
  }

 private:
  struct Lock {
    std::uint64_t takes = 0;
    int attempts = 0;
    bool in_lane = false;
  };

  // It goes on when receive() is cancelled, or nobody would hand back what it has locked.
  Task<> take(std::size_t limit) {
    alarm_.due = kNever;
    Result<ledger::Taken> taken = co_await ledger_.take(name_, limit, kLock);
    taken_ = taken ? Status() : taken.error();
    if (!taken) co_return;
    for (ledger::Held& held : taken->messages) hold(std::move(held));
    if (!held_.empty() && renewing_.empty()) renewing_.spawn(keep_renewing());
    if (!ready_.empty()) co_return;
    alarm_.due = std::min(alarm_.due, next_second());
    if (taken->next_in) shelf_.expect(*taken->next_in);
  }

  void hold(ledger::Held held) {
    const Lock lock{held.takes, held.attempts, !held.lane.empty()};
    // A lock that lapsed while the ledger was out of reach brings back what we still hold.
    if (!held_.insert_or_assign(held.sequence, lock).second) return;
    ready_.push_back({held.sequence, std::move(held.message), held.attempts,
                      std::move(held.identity), held.published_at});
  }

  Task<> keep_renewing() {
    for (;;) {
      co_await sleep_for(kLockRenewal);
      if (held_.empty()) co_return;
      co_await defer_all(kLock);
    }
  }

  // If this fails, the locks lapse.
  Task<> defer_all(Duration due_in) {
    std::vector<ledger::Deferral> deferrals;
    deferrals.reserve(held_.size());
    for (const auto& [sequence, lock] : held_) {
      deferrals.push_back({sequence, lock.takes, due_in, lock.attempts});
    }
    [[maybe_unused]] const auto count = co_await ledger_.defer(name_, std::move(deferrals));
  }

  Shelf& shelf_;
  ledger::Ledger& ledger_;
  const std::string& name_;
  Alarm alarm_;
  std::map<ledger::Sequence, Lock> held_;
  std::vector<broker::Delivery> ready_;  // held, and not yet received
  Status taken_;                         // how the latest take() ended
  Scope renewing_;
  Scope taking_;
};

Task<Status> Shelf::put(std::vector<ledger::Placement> placements) {
  Duration soonest = Duration::max();
  for (const ledger::Placement& one : placements) {
    soonest = std::min(soonest, one.due_in.value_or(soonest));
  }
  Status status = co_await ledger_.put(name_, std::move(placements));
  expect(soonest);
  co_return status;
}

std::unique_ptr<broker::Consumer> Shelf::read() { return std::make_unique<Reader>(*this); }

void Shelf::expect(Duration due_in) {
  const TimePoint due = deadline_in(due_in);
  for (Alarm& alarm : alarms_) {
    if (due >= alarm.due) continue;
    alarm.due = due;
    alarm.moved.notify();
  }
}

TimePoint next_second() { return std::chrono::floor<std::chrono::seconds>(now()) + 1s; }

}  // namespace pillion::state
