#pragma once

#include <doctest/doctest.h>

#include <algorithm>
#include <map>
#include <random>
#include <set>

#include "components/async/signal.h"
#include "components/ledger/ledger.h"

// A broker and a ledger in simulated time, as slow and as unreliable as their ports allow: a call
// may fail before it takes effect, or after.
namespace pillion::delivery::simulation {

class Luck {
 public:
  explicit Luck(unsigned seed) : random_(seed) {}

  bool chance(double probability) { return std::bernoulli_distribution(probability)(random_); }
  Duration up_to(Duration most) {
    return Duration(std::uniform_int_distribution<Duration::rep>(0, most.count())(random_));
  }
  bool fault() { return chance(fault_rate); }

  double fault_rate = 0;

 private:
  std::mt19937 random_;
};

template <class T, class Effect>
Task<T> remotely(Luck& luck, Effect effect) {
  if (luck.fault()) {
    co_await sleep_for(luck.up_to(5ms));
    co_return Error::unavailable("the request was lost");
  }
  T result = effect();
  co_await sleep_for(luck.up_to(5ms));
  if (luck.fault()) co_return Error::timeout("the answer was lost");
  co_return result;
}

class Ledger final : public ledger::Ledger {
 public:
  explicit Ledger(Luck& luck) : luck_(luck) {}

  Task<Status> open() override { co_return Status{}; }

  Task<Result<std::vector<ledger::Value>>> read(std::vector<std::string> keys) override {
    return remotely<Result<std::vector<ledger::Value>>>(luck_, [=, this] {
      std::vector<ledger::Value> values(keys.size());
      std::ranges::transform(keys, values.begin(), [&](auto& key) { return value_of(key); });
      return values;
    });
  }

  Task<Result<ledger::Value>> exchange(ledger::Exchange change) override {
    return remotely<Result<ledger::Value>>(luck_, [=, this]() -> Result<ledger::Value> {
      if (keys_unreachable) return Error::unavailable("the ledger is out of reach");
      ledger::Value found = value_of(change.key);
      if (found == change.expected) keys_[change.key] = {change.desired, in(change.lifetime)};
      return found;
    });
  }

  Task<Status> put(std::string shelf, std::vector<ledger::Placement> messages) override {
    return remotely<Status>(luck_, [=, this] {
      for (const ledger::Placement& placement : messages) {
        Item& item = shelves_[shelf][++sequence_] = {placement.held, in(placement.due_in)};
        item.held.sequence = sequence_;
      }
      return Status{};
    });
  }

  Task<Result<ledger::Taken>> take(std::string shelf, std::size_t limit, Duration lock) override {
    return remotely<Result<ledger::Taken>>(luck_, [=, this] {
      ledger::Taken taken;
      std::set<std::string> lanes;
      for (auto& [sequence, item] : shelves_[shelf]) {
        if (!item.held.lane.empty() && !lanes.insert(item.held.lane).second) continue;
        if (item.due <= now() && taken.messages.size() < limit) {
          item.due = now() + lock;
          ++item.held.takes;
          taken.messages.push_back(item.held);
        }
        taken.next_in =
            std::min(taken.next_in.value_or(1h), std::max<Duration>(item.due - now(), 0s));
      }
      return taken;
    });
  }

  Task<Result<std::size_t>> defer(std::string shelf, std::vector<ledger::Deferral> all) override {
    return remotely<Result<std::size_t>>(luck_, [=, this] {
      std::size_t count = 0;
      for (const ledger::Deferral& deferral : all) {
        const auto found = shelves_[shelf].find(deferral.sequence);
        if (found == shelves_[shelf].end() || found->second.held.takes != deferral.takes) continue;
        found->second.due = in(deferral.due_in);
        found->second.held.attempts = deferral.attempts;
        ++count;
      }
      return count;
    });
  }

  Task<Result<std::size_t>> remove(std::string shelf, std::vector<ledger::Sequence> all) override {
    return remotely<Result<std::size_t>>(luck_, [=, this] {
      std::size_t count = 0;
      for (const ledger::Sequence sequence : all) count += shelves_[shelf].erase(sequence);
      return count;
    });
  }

  Task<Result<std::vector<ledger::Held>>> list(std::string shelf, ledger::Sequence after,
                                               std::size_t limit) override {
    std::vector<ledger::Held> page;
    for (const auto& [sequence, item] : shelves_[shelf]) {
      if (sequence > after && page.size() < limit) page.push_back(item.held);
    }
    co_return page;
  }

  Task<Result<std::uint64_t>> count(std::string shelf) override {
    co_return shelves_[shelf].size();
  }

  Task<Result<std::map<std::string, std::uint64_t>>> lanes(std::string shelf) override {
    return remotely<Result<std::map<std::string, std::uint64_t>>>(luck_, [=, this] {
      std::map<std::string, std::uint64_t> counts;
      for (const auto& [sequence, item] : shelves_[shelf]) {
        if (!item.held.lane.empty()) ++counts[item.held.lane];
      }
      return counts;
    });
  }

  [[nodiscard]] bool has_anything_due_ever() const {
    return std::ranges::any_of(shelves_, [](const auto& shelf) {
      return std::ranges::any_of(shelf.second,
                                 [](auto& item) { return item.second.due != kNever; });
    });
  }

  bool keys_unreachable = false;

 private:
  struct Item {
    ledger::Held held;
    TimePoint due;
  };

  static TimePoint in(std::optional<Duration> wait) { return wait ? deadline_in(*wait) : kNever; }

  ledger::Value value_of(const std::string& key) {
    const auto& [value, expires] = keys_[key];
    return now() < expires ? value : std::nullopt;
  }

  Luck& luck_;
  std::map<std::string, std::pair<ledger::Value, TimePoint>> keys_;
  std::map<std::string, std::map<ledger::Sequence, Item>> shelves_;
  ledger::Sequence sequence_ = 0;
};

// One topic with one group, shared by all replicas.
struct Log {
  struct Entry {
    broker::Message message;
    const void* holder = nullptr;
    TimePoint due;
    int attempts = 0;
  };

  std::map<broker::DeliveryId, Entry> unacked;
  broker::DeliveryId last = 0;
  broker::Tenure tenure = broker::Tenure::kHeld;  // of all that is unsettled
  Signal changed;
};

class Consumer final : public broker::Consumer {
 public:
  Consumer(Log& log, Luck& luck, bool exclusive) : log_(log), luck_(luck), exclusive_(exclusive) {}
  ~Consumer() override { hand_back(10s); }

  Task<Result<std::vector<broker::Delivery>>> receive(std::size_t limit) override {
    co_await sleep_for(luck_.up_to(5ms));
    if (luck_.fault()) co_return Error::unavailable("the connection was lost");
    for (std::vector<broker::Delivery> deliveries;;) {
      for (auto& [id, entry] : log_.unacked) {
        const bool free =
            exclusive_ ? id > position_ : entry.holder == nullptr && entry.due <= now();
        if (!free || deliveries.size() == limit) continue;
        entry.holder = this;
        position_ = id;
        deliveries.push_back({id, entry.message, entry.attempts, std::to_string(id)});
      }
      if (!deliveries.empty()) co_return deliveries;
      co_await log_.changed.wait(deadline_in(250ms));
    }
  }

  Task<Status> settle(broker::DeliveryId id, broker::Settlement settlement) override {
    const bool release = settlement.verdict == broker::Verdict::kRelease;
    CHECK_FALSE((exclusive_ && release));
    const auto entry = log_.unacked.find(id);
    if (entry != log_.unacked.end()) {  // as it stays if the settlement is lost
      entry->second.holder = nullptr;
      entry->second.due = deadline_in(release ? settlement.delay : 10s);
    }
    return remotely<Status>(luck_, [=, this] {
      if (!release) log_.unacked.erase(id);
      if (log_.unacked.contains(id)) log_.unacked[id].attempts = settlement.attempts;
      return Status{};
    });
  }

  [[nodiscard]] broker::Tenure tenure(broker::DeliveryId /*id*/) const override {
    return log_.tenure;
  }

  Task<> close() override { co_return hand_back(0s); }
  Task<std::optional<std::uint64_t>> backlog() override { co_return log_.unacked.size(); }

 private:
  void hand_back(Duration after) {
    for (auto& [id, entry] : log_.unacked) {
      if (entry.holder == this) entry = {entry.message, nullptr, now() + after, entry.attempts};
    }
  }

  Log& log_;
  Luck& luck_;
  bool exclusive_;
  broker::DeliveryId position_ = 0;
};

class Broker final : public broker::Broker {
 public:
  Broker(Log& log, Ledger& ledger, Luck& luck) : log_(log), ledger_(ledger), luck_(luck) {}

  [[nodiscard]] const broker::Capabilities& capabilities() const override { return capabilities_; }
  Task<Status> open() override { co_return Status{}; }
  ledger::Ledger* ledger() override { return &ledger_; }

  Task<std::vector<Status>> publish(std::span<const broker::Message> messages) override {
    for (const broker::Message& message : messages) log_.unacked[++log_.last].message = message;
    log_.changed.notify();
    co_return std::vector<Status>(messages.size());
  }

  Task<Result<std::unique_ptr<broker::Consumer>>> subscribe(
      broker::ConsumerOptions options) override {
    co_return std::unique_ptr<broker::Consumer>(
        std::make_unique<Consumer>(log_, luck_, options.exclusive));
  }

 private:
  broker::Capabilities capabilities_{
      .concurrency = 4, .prefetch = 8, .parks = true, .order = broker::Order::kExclusive};
  Log& log_;
  Ledger& ledger_;
  Luck& luck_;
};

}  // namespace pillion::delivery::simulation
