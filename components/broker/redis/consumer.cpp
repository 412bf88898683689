#include "components/broker/redis/consumer.h"

#include <utility>

#include "components/base/log.h"
#include "components/broker/redis/fetcher.h"
#include "components/broker/redis/inbox.h"
#include "components/broker/redis/janitor.h"
#include "components/broker/redis/leases.h"
#include "components/broker/redis/reclaimer.h"
#include "components/broker/redis/sequencer.h"

namespace pillion::broker::redis {
namespace {

// How long entries that outlived their receive() wait for the next one.
constexpr Duration kUncollected = 1s;

constexpr Duration kHangUpTime = 1s;
constexpr Duration kCloseTime = 3s;

class RedisConsumer final : public Consumer {
 public:
  RedisConsumer(Group group, const ConsumerOptions& options, Timing timing, Notices& notices)
      : group_(std::move(group)),
        timing_(timing),
        ephemeral_(options.ephemeral),
        interest_(notices, group_, scan_),
        leases_(group_, names_, timing_.lease, scan_, options.exclusive) {
    scope_.spawn(janitor_.run());
    if (ephemeral_) scope_.spawn(janitor_.show_life());
    if (options.exclusive) {
      scope_.spawn(sequencer_.run());
      return;
    }
    scope_.spawn(reclaimer_.run());
    scope_.spawn(fetch());
    scope_.spawn(return_uncollected());
  }

  Task<Result<std::vector<Delivery>>> receive(std::size_t limit) override {
    return inbox_.receive(limit);
  }

  Task<Status> settle(DeliveryId id, Settlement settlement) override {
    return leases_.settle(id, settlement);
  }

  Task<> close() override {
    scope_.cancel();
    const std::optional<Status> left = co_await before(deadline_in(kCloseTime), leave());
    if (left && *left) co_return;
    log::warn("unsettled entries of Redis stream {} may wait for processingTimeout: {}",
              group_.topic(), left ? left->error().message : "Redis did not answer in time");
  }

  Task<std::optional<std::uint64_t>> backlog() override { return group_.backlog(); }

 private:
  // What a predecessor handed back goes before anything newer.
  Task<> fetch() {
    co_await reclaimer_.first_scan();
    co_await fetcher_.run();
  }

  // A read cannot be called off, so it may bring entries after its receive() has gone. Other
  // replicas should have those if ours has stopped asking.
  Task<> return_uncollected() {
    for (;;) {
      const std::vector<Delivery> deliveries = co_await inbox_.take_uncollected(kUncollected);
      Scope releasing;
      for (const Delivery& delivery : deliveries) releasing.spawn(release(delivery));
      co_await releasing.join();
      co_await interest_.announce();
    }
  }

  Task<> release(const Delivery& delivery) {
    const Settlement at_once{.verdict = Verdict::kRelease, .attempts = delivery.attempts};
    // After a failure the entry is a stray, which the Reclaimer finds.
    [[maybe_unused]] const Status released = co_await leases_.settle(delivery.id, at_once);
  }

  Task<Status> leave() {
    co_await fetcher_.hang_up(deadline_in(kHangUpTime));
    co_await leases_.stop();
    if (ephemeral_) co_return co_await group_.destroy();
    const Status acked = co_await leases_.ack_again();
    if (!acked) co_return acked;
    const Status handed = co_await reclaimer_.hand_back();
    if (!handed) co_return handed;
    co_await interest_.announce();
    co_await group_.prune(names_.claimer(), 0s);
    co_return handed;
  }

  Group group_;
  Timing timing_;
  bool ephemeral_;
  Names names_;
  Alarm scan_;
  Notices::Interest interest_;
  Leases leases_;
  Inbox inbox_{leases_};
  Fetcher fetcher_{group_, names_, inbox_, scan_};
  Reclaimer reclaimer_{group_, names_, timing_, leases_, inbox_, scan_};
  Sequencer sequencer_{group_, names_, leases_, inbox_, fetcher_};
  Janitor janitor_{group_, timing_};
  Scope scope_;
};

}  // namespace

std::unique_ptr<Consumer> make_consumer(Group group, const ConsumerOptions& options, Timing timing,
                                        Notices& notices) {
  return std::make_unique<RedisConsumer>(std::move(group), options, timing, notices);
}

}  // namespace pillion::broker::redis
