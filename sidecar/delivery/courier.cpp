#include "sidecar/delivery/courier.h"

#include <algorithm>

#include "components/base/backoff.h"
#include "components/base/log.h"
#include "sidecar/delivery/dead_letter.h"
#include "sidecar/delivery/step.h"

namespace pillion::delivery {
namespace {

using broker::Settlement;
using broker::Verdict;
using telemetry::Outcome;
using Kind = Reply::Kind;

constexpr Backoff kDefaultBackoff{};

Dispatcher::Limits limits_of(const config::SubscriptionSpec& spec,
                             const broker::Capabilities& broker) {
  if (!spec.bulk.enabled) return {.concurrency = broker.concurrency};
  const std::size_t wanted = spec.bulk.max_messages;
  return {.concurrency = 1,  // daprd sends one batch at a time
          .bulk = {{.enough = wanted,
                    .patience = spec.bulk.max_await,
                    .most = std::min(wanted, broker.largest_batch.value_or(wanted))}}};
}

Window window_for(const Dispatcher::Limits& limits, const broker::Capabilities& broker) {
  const std::size_t batch = limits.batch_size();
  return {limits.concurrency * batch, std::max(broker.prefetch, batch > 1 ? 2 * batch : 0)};
}

Settlement handed_back(const Parcel& parcel, Duration delay = {}) {
  return {Verdict::kRelease, std::max<Duration>(delay, 0s), parcel.attempts};
}

std::string rounded(Duration duration) {
  return format_duration(std::chrono::round<std::chrono::milliseconds>(duration));
}

}  // namespace

Courier::Courier(const config::SubscriptionSpec& spec, const Plan& plan, publish::Pubsub& pubsub,
                 Target& target, Dispatcher::Instruments instruments)
    : spec_(spec),
      plan_(plan),
      pubsub_(pubsub),
      instruments_(instruments),
      limits_(limits_of(spec, pubsub.capabilities())),
      window_(window_for(limits_, pubsub.capabilities())),
      dispatcher_(limits_, pubsub, target, instruments) {}

Task<Settlement> Courier::deliver(Parcel& parcel, Window::Place& place) {
  const broker::Capabilities& broker = pubsub_.capabilities();
  for (;;) {
    std::optional<Reply> reply = inspect(parcel);
    if (!reply) reply = co_await dispatcher_.call(parcel);

    const bool failed = reply->kind == Kind::kRetry || reply->kind == Kind::kUndeliverable;
    if (failed && !stopping_.is_set()) ++parcel.attempts;
    const std::optional<Duration> delay = retry_delay(parcel, *reply);
    switch (next_step(reply->kind, {.retries_left = delay.has_value(),
                                    .has_dead_letter = !spec_.dead_letter_topic.empty(),
                                    .broker_rejects = broker.rejects_exhausted,
                                    .stopping = stopping_.is_set()})) {
      case Step::kAck:
        co_return Settlement{Verdict::kAck};
      case Step::kDiscard:
        co_return discard(parcel, *reply);
      case Step::kDeadLetter:
        co_return co_await dead_letter(parcel, place, *reply);
      case Step::kRelease:
        co_return co_await release(parcel, place, *reply);
      case Step::kReject:
        log::error("{} is given up on: {}", describe(parcel), reply->reason);
        count(parcel, Outcome::kRetry, Outcome::kRetry);
        instruments_.subscription.discarded(telemetry::Discard::kExhausted);
        co_return Settlement{Verdict::kReject};
      case Step::kAwaitApp:
        if (broker.parks) co_return handed_back(parcel);  // another replica's app may be up
        break;
      case Step::kRetry:
        log::warn("{} failed on attempt {}, and is tried again in {}: {}", describe(parcel),
                  parcel.attempts, rounded(*delay), reply->reason);
        instruments_.subscription.retried();
        if (broker.parks && window_.crowded()) co_return handed_back(parcel, *delay);
        const TimePoint due = deadline_in(*delay);
        co_await wait(place, due);
        if (stopping_.is_set()) co_return handed_back(parcel, due - now());
        break;
    }
  }
}

void Courier::stop() {
  stopping_.set();
  dispatcher_.stop();
}

// What speaks against calling the app, if anything does. Sets the route.
std::optional<Reply> Courier::inspect(Parcel& parcel) const {
  if (!parcel.problem().empty()) return Reply{Kind::kUndeliverable, parcel.problem()};
  if (parcel.expired()) {
    return Reply{Kind::kExpired, "it expired at " + parcel.event().attribute("expiration")};
  }
  const Result<const std::string*> route = plan_.route(parcel.event());
  if (!route) return Reply{Kind::kUndeliverable, route.error().message};
  if (*route == nullptr) return Reply{Kind::kUnrouted, "no routing rule matches"};
  parcel.route = **route;
  return std::nullopt;
}

// The wait before the next attempt; nothing if there is to be none.
std::optional<Duration> Courier::retry_delay(const Parcel& parcel, const Reply& reply) const {
  if (reply.kind != Kind::kRetry || stopping_.is_set()) return std::nullopt;
  resilience::Policy& policy = *pubsub_.policies().inbound;
  if (policy.settings().retry) return policy.retry_after(parcel.attempts, reply.code);
  if (!spec_.dead_letter_topic.empty()) return std::nullopt;  // as in Dapr: one attempt
  return kDefaultBackoff.after(parcel.attempts);
}

Task<> Courier::wait(Window::Place& place, TimePoint until) {
  place.set_waiting(true);
  instruments_.subscription.set_awaiting_retry(window_.waiting());
  co_await stopping_.wait(until);
  place.set_waiting(false);
  instruments_.subscription.set_awaiting_retry(window_.waiting());
}

Task<Settlement> Courier::release(const Parcel& parcel, Window::Place& place, const Reply& reply) {
  if (stopping_.is_set() || reply.kind == Kind::kStopping) co_return handed_back(parcel);
  const Duration delay = kDefaultBackoff.after(parcel.attempts);
  log::error("{} stays on the broker, and comes again in {}: {}", describe(parcel), rounded(delay),
             reply.reason);
  count(parcel, Outcome::kRetry, Outcome::kRetry);
  if (pubsub_.capabilities().parks) co_return handed_back(parcel, delay);
  co_await wait(place, deadline_in(delay));
  co_return handed_back(parcel);
}

Task<Settlement> Courier::dead_letter(Parcel& parcel, Window::Place& place, const Reply& reply) {
  const std::string& topic = spec_.dead_letter_topic;
  const Status sent = co_await send_dead_letter(parcel, pubsub_, topic);
  if (!sent) {
    ++parcel.attempts;
    const Reply stuck{Kind::kUndeliverable, fmt::format("{}; and dead-letter topic {} failed: {}",
                                                        reply.reason, topic, sent.error().message)};
    co_return co_await release(parcel, place, stuck);
  }
  log::warn("{} went to dead-letter topic {}: {}", describe(parcel), topic, reply.reason);
  instruments_.subscription.dead_lettered();
  if (reply.kind != Kind::kDrop) {
    count(parcel, Outcome::kDrop,
          reply.kind == Kind::kUnrouted ? Outcome::kSuccess : Outcome::kDrop);
  }
  co_return Settlement{Verdict::kAck};
}

Settlement Courier::discard(const Parcel& parcel, const Reply& reply) {
  if (reply.kind == Kind::kUnrouted) {
    log::debug("{} is skipped: {}", describe(parcel), reply.reason);
    count(parcel, Outcome::kDrop, Outcome::kSuccess);
    instruments_.subscription.discarded(telemetry::Discard::kUnrouted);
    return {Verdict::kAck};
  }
  log::warn("{} is dropped: {}", describe(parcel), reply.reason);
  const bool expired = reply.kind == Kind::kExpired;
  if (expired) count(parcel, Outcome::kDrop, Outcome::kDrop);
  instruments_.subscription.discarded(expired ? telemetry::Discard::kExpired
                                              : telemetry::Discard::kDropped);
  return {Verdict::kAck};
}

// daprd counts these ends of a message on top of its calls.
void Courier::count(const Parcel& parcel, Outcome outcome, Outcome status) {
  instruments_.metrics.topic(pubsub_.name(), parcel.topic())->ingress(outcome, status, {});
}

std::string Courier::describe(const Parcel& parcel) const {
  const std::string id = parcel.event().attribute("id");
  return fmt::format("event {:.200} (pubsub {}, topic {}{}{})", id.empty() ? "without id" : id,
                     pubsub_.name(), parcel.topic(), parcel.route.empty() ? "" : ", route ",
                     parcel.route);
}

}  // namespace pillion::delivery
