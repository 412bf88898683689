#include "sidecar/delivery/subscription.h"

#include "components/base/backoff.h"
#include "components/base/log.h"

namespace pillion::delivery {

Subscription::Subscription(config::SubscriptionSpec spec, Plan plan,
                           std::shared_ptr<publish::Pubsub> pubsub, std::shared_ptr<Target> target,
                           telemetry::Metrics& metrics, telemetry::Tracer& tracer)
    : spec_(std::move(spec)),
      plan_(std::move(plan)),
      pubsub_(std::move(pubsub)),
      target_(std::move(target)),
      metrics_(metrics.subscription(spec_.pubsub, spec_.topic, "")),
      courier_(spec_, plan_, *pubsub_, *target_, {tracer, metrics, metrics_}) {}

Subscription::~Subscription() { courier_.dispatcher().cancel(); }

Task<bool> Subscription::run() {
  fetching_.spawn(keep_fetching());
  co_await stopping_.wait();
  co_await handlers_.join();
  courier_.dispatcher().cancel();
  deadlines_.cancel();
  drained_.set();
  if (consumer_) co_await consumer_->close();
  co_return !broke_off_;
}

void Subscription::stop(TimePoint deadline) {
  if (drained_.is_set()) return;
  fetching_.cancel();
  measuring_.cancel();
  courier_.stop();
  if (starting()) status_ = Error::unavailable("the subscription was stopped");
  started_.set();
  stopping_.set();
  deadlines_.spawn(break_off_at(deadline));
}

Task<Status> Subscription::started() {
  co_await started_.wait();
  co_return status_;
}

Task<> Subscription::measure(TimePoint deadline) {
  if (consumer_ && !stopping_.is_set() && measuring_.empty()) measuring_.spawn(ask_backlog());
  co_await measuring_.join(deadline);
}

Task<> Subscription::keep_fetching() {
  for (int failures = 0;;) {
    Task<Status> step = consumer_ ? fetch() : subscribe();
    const TimePoint start = now();
    const Status status = co_await step;
    report(status);
    started_.set();
    failures = status || now() - start > kReconnectBackoff.longest ? 0 : failures + 1;
    if (!status) co_await sleep_for(kReconnectBackoff.after(failures));
  }
}

Task<Status> Subscription::subscribe() {
  broker::ConsumerOptions options{.topic = pubsub_->broker_topic(spec_.topic),
                                  .group = pubsub_->spec().consumer_id,
                                  .metadata = spec_.metadata};
  auto consumer = co_await pubsub_->subscribe(std::move(options));
  if (!consumer) co_return consumer.error();
  consumer_ = std::move(*consumer);
  log::info("subscribed to topic {} on pubsub {}", spec_.topic, spec_.pubsub);
  co_return Status{};
}

Task<Status> Subscription::fetch() {
  const std::size_t credit = co_await courier_.window().credit();
  if (pubsub_->capabilities().parks) co_await target_->until_up();

  Scope recovery;
  if (!status_) recovery.spawn(report_recovery());
  auto deliveries = co_await consumer_->receive(credit);
  if (!deliveries) co_return deliveries.error();

  courier_.window().fetched(*deliveries);
  for (broker::Delivery& delivery : *deliveries) handlers_.spawn(handle(std::move(delivery)));
  co_await yield();  // a broker that always has more must not starve the loop
  co_return Status{};
}

Task<> Subscription::handle(broker::Delivery delivery) {
  const broker::DeliveryId id = delivery.id;
  Window::Place place(courier_.window(), delivery.message);
  Parcel parcel(std::move(delivery), *pubsub_, plan_.raw());
  const broker::Settlement settlement = co_await courier_.deliver(parcel, place);
  const Status settled = co_await consumer_->settle(id, settlement);
  if (!settled) {
    log::warn("a message of topic {} on pubsub {} may come again: {}", spec_.topic, spec_.pubsub,
              settled.error().message);
  }
}

void Subscription::report(const Status& status) {
  if (!status && (status_ || status_.error().message != status.error().message)) {
    log::error("the subscription to topic {} on pubsub {} keeps trying: {}", spec_.topic,
               spec_.pubsub, status.error().message);
  }
  status_ = status;
  metrics_.set_connected(status.ok());
}

// A broker that is back may have nothing to deliver. A receive() that has lasted longer than any
// try to connect shows that it is.
Task<> Subscription::report_recovery() {
  co_await sleep_for(10s);
  report({});
}

Task<> Subscription::ask_backlog() {
  const std::optional<std::uint64_t> backlog = co_await consumer_->backlog();
  if (backlog) metrics_.set_backlog(*backlog);
}

Task<> Subscription::break_off_at(TimePoint deadline) {
  co_await sleep_until(deadline);
  if (const std::size_t calls = courier_.dispatcher().in_flight(); calls > 0) {
    broke_off_ = true;
    log::warn("breaking off {} calls for topic {} on pubsub {}; the broker keeps their messages",
              calls, spec_.topic, spec_.pubsub);
  }
  courier_.dispatcher().cancel();
  handlers_.cancel();
}

}  // namespace pillion::delivery
