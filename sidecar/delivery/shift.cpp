#include "sidecar/delivery/shift.h"

#include "components/base/log.h"

namespace pillion::delivery {
namespace {

Window window_for(const Context& context) {
  const std::size_t batch = context.terms.batch_size();
  return {context.terms.concurrency * batch,
          std::max(context.pubsub.capabilities().prefetch, batch > 1 ? 2 * batch : 0)};
}

}  // namespace

Shift::Shift(Context& context, const state::Lease* lease, Report report)
    : context_(context),
      report_(std::move(report)),
      window_(window_for(context)),
      dispatcher_(context, lease),
      courier_(context, dispatcher_, window_),
      clerk_(context, courier_, window_) {
  fetching_.spawn(run());
}

void Shift::stop(TimePoint deadline) {
  if (drained_) return;
  fetching_.cancel();
  measuring_.cancel();
  courier_.stop();
  stopping_.set();
  deadlines_.spawn(break_off_at(deadline));
}

Task<bool> Shift::drained() {
  co_await stopping_.wait();
  co_await handlers_.join();
  dispatcher_.cancel();
  deadlines_.cancel();
  drained_ = true;
  co_return !broke_off_;
}

Task<> Shift::close() {
  Scope closing;
  if (broker_) closing.spawn(broker_->close());
  if (shelf_) closing.spawn(shelf_->close());
  co_await closing.join();
}

Task<std::optional<std::uint64_t>> Shift::backlog(TimePoint deadline) {
  if (broker_ && !stopping_.is_set() && measuring_.empty()) measuring_.spawn(ask_backlog());
  co_await measuring_.join(deadline);
  co_return backlog_;
}

Task<> Shift::run() {
  for (int failures = 1;; ++failures) {
    const Status subscribed = co_await subscribe();
    report_(subscribed);
    if (subscribed) break;
    co_await sleep_for(kReconnectBackoff.after(failures));
  }
  log::info("subscribed to topic {} on pubsub {} as {}", context_.spec.topic, context_.spec.pubsub,
            context_.terms.consumer.group);
  if (context_.controls->shelf() != nullptr) fetching_.spawn(fetch_from_shelf());
  co_await keep_fetching(*broker_, Clerk::Origin::kBroker);
}

Task<Status> Shift::subscribe() {
  Status status = co_await context_.pubsub.open();
  if (status) status = co_await context_.controls->follow();
  if (status) status = co_await clerk_.prepare();
  if (!status) co_return status;
  broker::ConsumerOptions options = context_.terms.consumer;
  options.stuck = [this] { return window_.all_waiting(); };
  auto consumer = co_await context_.pubsub.subscribe(std::move(options));
  if (!consumer) co_return consumer.error();
  broker_ = std::move(*consumer);
  co_return Status{};
}

Task<> Shift::fetch_from_shelf() {
  if (!context_.terms.shelves) co_await context_.controls->until_shelf_announced();
  shelf_ = context_.controls->shelf()->read();
  co_await keep_fetching(*shelf_, Clerk::Origin::kShelf);
}

Task<> Shift::keep_fetching(broker::Consumer& source, Clerk::Origin origin) {
  const bool from_broker = origin == Clerk::Origin::kBroker;
  for (int failures = 0;;) {
    if (context_.controls->pause()) co_await context_.controls->until_running();
    if (context_.terms.parks) co_await context_.target->until_up();
    const std::size_t credit = co_await window_.credit();

    Scope recovery;
    if (failures > 0 && from_broker) recovery.spawn(report_recovery());
    auto deliveries = co_await source.receive(credit);
    const bool had_recovered = failures > 0 && from_broker && recovery.empty();
    recovery.cancel();
    if (!deliveries) {
      if (from_broker) report_(deliveries.error());
      if (!from_broker) context_.last_failure = deliveries.error().in("the ledger").message;
      failures = had_recovered ? 1 : failures + 1;
      co_await sleep_for(kReconnectBackoff.after(failures));
      continue;
    }
    if (std::exchange(failures, 0) > 0 && from_broker) report_({});
    window_.fetched(*deliveries);
    for (broker::Delivery& delivery : *deliveries) {
      handlers_.spawn(clerk_.handle(source, origin, std::move(delivery)));
    }
    co_await yield();  // a source that always has more must not starve the loop
  }
}

// A broker that is back may have nothing to deliver. A receive() that has lasted longer than a try
// to connect shows that it is.
Task<> Shift::report_recovery() {
  co_await sleep_for(6s);
  report_({});
}

Task<> Shift::ask_backlog() {
  backlog_.reset();
  std::optional<std::uint64_t> total = co_await broker_->backlog();
  if (total && shelf_) {
    const std::optional<std::uint64_t> shelved = co_await shelf_->backlog();
    *total += shelved.value_or(0);
  }
  backlog_ = total;
}

Task<> Shift::break_off_at(TimePoint deadline) {
  co_await sleep_until(deadline);
  if (context_.in_flight > 0) {
    broke_off_ = true;
    log::warn("breaking off {} calls for topic {} on pubsub {}; their messages will come again",
              context_.in_flight, context_.spec.topic, context_.spec.pubsub);
  }
  dispatcher_.cancel();
  handlers_.cancel();
}

}  // namespace pillion::delivery
