#include "sidecar/delivery/courier.h"

#include <algorithm>

#include "cloudevents/json_writer.h"
#include "components/base/log.h"
#include "sidecar/delivery/dead_letters.h"
#include "sidecar/delivery/step.h"

namespace pillion::delivery {
namespace {

using broker::Verdict;
using telemetry::Discard;
using telemetry::Outcome;
using Kind = Reply::Kind;

constexpr Backoff kDefaultBackoff{};
// A longer wait is left to a broker that can do it, so that it outlasts this process.
constexpr Duration kLongestWaitInMemory = 2min;

Courier::Ending handed_back(const Parcel& parcel, Duration delay = {}) {
  return {{Verdict::kRelease, std::max<Duration>(delay, 0s), parcel.attempts}};
}

std::string rounded(Duration duration) {
  return format_duration(std::chrono::round<std::chrono::milliseconds>(duration));
}

}  // namespace

Task<Courier::Ending> Courier::deliver(Parcel& parcel, Window::Place& place) {
  // A message that the broker is about to take back is handed back, or we would hold a stale copy.
  const std::optional<Duration> hold = context_.pubsub.capabilities().longest_hold;
  const bool limited = hold && !context_.terms.ordered && !parcel.shelved;
  const TimePoint limit = limited ? deadline_in(*hold / 2) : kNever;
  for (bool waited = parcel.has_waited;; waited = true) {
    if (waited && parcel.source->tenure(parcel.id) != broker::Tenure::kHeld) {
      const Next next = co_await await_tenure(parcel, place);
      if (next) co_return *next;
    }
    std::optional<Reply> reply = inspect(parcel);
    if (!reply) reply = co_await dispatcher_.call(parcel);
    const Next next = co_await follow_up(parcel, place, *reply);
    if (next) co_return *next;
    if (limit != kNever && now() >= limit) co_return handed_back(parcel);
  }
}

Task<> Courier::wait(Window::Place& place, Duration delay) {
  place.set_waiting(true);
  context_.series.set_awaiting_retry(window_.waiting());
  co_await stopping_.wait(deadline_in(delay));
  place.set_waiting(false);
  context_.series.set_awaiting_retry(window_.waiting());
}

// While a message waited, its partition may have gone to another replica, whose turn it then is.
Task<Courier::Next> Courier::await_tenure(Parcel& parcel, Window::Place& place) {
  using broker::Tenure;
  while (parcel.source->tenure(parcel.id) == Tenure::kInDoubt) {
    if (stopped()) co_return handed_back(parcel);
    co_await wait(place, 100ms);
  }
  if (parcel.source->tenure(parcel.id) == Tenure::kLost) co_return Ending{};
  co_return std::nullopt;
}

void Courier::stop() {
  stopping_.set();
  dispatcher_.stop();
}

std::string Courier::describe(const Parcel& parcel) const {
  const std::string id = parcel.event().attribute("id");
  return fmt::format("event {:.200} (pubsub {}, topic {}{}{})", id.empty() ? "without id" : id,
                     context_.pubsub.name(), parcel.topic(), parcel.route.empty() ? "" : ", route ",
                     parcel.route);
}

// What speaks against calling the app, if anything does. Sets the route.
std::optional<Reply> Courier::inspect(Parcel& parcel) const {
  if (auto late = parcel.too_old(context_.terms.retention)) return late;
  if (parcel.redemption.fault) return parcel.redemption.fault;
  if (!parcel.problem().empty()) return Reply{Kind::kUndeliverable, parcel.problem()};
  if (auto refusal = context_.plan.filters.check(parcel)) return refusal;
  std::string payload;  // which is what daprd's rules see in a raw bulk subscription
  if (parcel.raw() && context_.terms.bulk) json::append_string(payload, parcel.message().body);
  const Result<const std::string*> route =
      context_.plan.route(payload.empty() ? parcel.event().document() : json::parse(payload).value);
  if (!route) return Reply{Kind::kUndeliverable, route.error().message};
  if (*route == nullptr) return Reply{Kind::kUnrouted, "no routing rule matches"};
  parcel.route = **route;
  return std::nullopt;
}

// The wait before the next attempt; nothing if there is to be none. The first policy that is set
// decides alone: the subscription's, Resiliency's, Dapr's one attempt, the component's.
std::optional<Duration> Courier::retry_delay(const Parcel& parcel, const Reply& reply) const {
  if (reply.kind != Kind::kRetry || stopped()) return std::nullopt;
  const auto under = [&](std::optional<int> most, const Backoff& backoff) {
    return most && parcel.attempts >= *most ? std::nullopt
                                            : std::optional(backoff.after(parcel.attempts));
  };
  const Plan& plan = context_.plan;
  if (plan.backoff) return under(plan.max_attempts, *plan.backoff);
  resilience::Policy& policy = *context_.pubsub.policies().inbound;
  if (policy.settings().retry) return policy.retry_after(parcel.attempts, reply.code);
  if (!context_.spec.dead_letter_topic.empty()) return std::nullopt;
  const broker::Capabilities& broker = context_.pubsub.capabilities();
  return under(broker.max_attempts, broker.backoff.value_or(kDefaultBackoff));
}

Task<Courier::Next> Courier::follow_up(Parcel& parcel, Window::Place& place, const Reply& reply) {
  if (reply.failed() && !stopped()) ++parcel.attempts;
  if (reply.failed() || reply.kind == Kind::kAppDown) context_.last_failure = reply.reason;
  const std::optional<Duration> delay = retry_delay(parcel, reply);
  const Step step =
      next_step(reply.kind, {.retries_left = delay.has_value(),
                             .has_topic = !context_.spec.dead_letter_topic.empty(),
                             .has_ledger = context_.pubsub.ledger() != nullptr,
                             .plain = context_.terms.plain,
                             .broker_rejects = context_.pubsub.capabilities().rejects_exhausted &&
                                               !parcel.shelved,  // the broker has it no more
                             .stopping = stopped()});
  switch (step) {
    case Step::kAck:
      co_return Ending{{Verdict::kAck}, true};
    case Step::kDiscard:
      co_return discard(parcel, reply);
    case Step::kRetry:
      co_return co_await retry(parcel, place, reply, reply.delay.value_or(*delay));
    case Step::kAwaitApp:
      app_down_.set();
      if (!context_.terms.parks) co_return std::nullopt;
      break;  // another replica's app may be up
    case Step::kPause:
      log::warn("{} has paused its subscription: {}", describe(parcel), reply.reason);
      co_return std::nullopt;
    case Step::kToTopic:
    case Step::kToQueue:
      co_return co_await dead_letter(parcel, place, reply, step == Step::kToTopic);
    case Step::kKeep:
      co_return co_await keep(parcel, place, reply);
    case Step::kReject:
      co_return reject(parcel, reply);
    case Step::kHandBack:
      break;
  }
  co_return handed_back(parcel);
}

Task<Courier::Next> Courier::retry(Parcel& parcel, Window::Place& place, const Reply& reply,
                                   Duration delay) {
  log::warn("{} failed on attempt {}, and is tried again in {}: {}", describe(parcel),
            parcel.attempts, rounded(delay), reply.reason);
  context_.series.retried();
  const Terms& terms = context_.terms;
  const bool on_broker = terms.parks && (window_.crowded() || delay > kLongestWaitInMemory);
  if (parcel.shelved || terms.shelves || on_broker)
    co_return handed_back(parcel, std::max(delay, 1ns));

  const TimePoint due = deadline_in(delay);
  if (terms.plain && terms.concurrency == 1 &&
      context_.pubsub.policies().inbound->settings().retry) {
    co_await stopping_.wait(due);  // one at a time means, in daprd, that nothing overtakes it
  } else {
    co_await wait(place, delay);
  }
  if (stopped()) co_return handed_back(parcel, due - now());
  co_return std::nullopt;
}

Task<Courier::Next> Courier::keep(Parcel& parcel, Window::Place& place, const Reply& reply) {
  const Duration delay = kDefaultBackoff.after(parcel.attempts);
  log::error("{} has nowhere else to go, so it is kept and comes again in {}: {}", describe(parcel),
             rounded(delay), reply.reason);
  count(parcel, Outcome::kRetry, Outcome::kRetry);
  const Terms& terms = context_.terms;
  if (parcel.shelved || terms.shelves || terms.parks) co_return handed_back(parcel, delay);
  co_await wait(place, delay);
  if (terms.ordered && !stopped()) co_return std::nullopt;  // it holds its key
  co_return handed_back(parcel);
}

Task<Courier::Next> Courier::dead_letter(Parcel& parcel, Window::Place& place, const Reply& reply,
                                         bool to_topic) {
  const std::string& topic = context_.spec.dead_letter_topic;
  const std::string where = to_topic ? "dead-letter topic " + topic : "the dead-letter queue";
  DeadLetterQueue queue(*context_.controls);
  Task<Status> moving =
      to_topic ? send_to_dead_letter_topic(parcel, reply.reason, context_.pubsub, topic)
               : queue.add(parcel, reply.reason);
  const Status moved = co_await moving;
  if (!moved) {
    if (!reply.failed()) ++parcel.attempts;  // so that the backoff grows
    const Reply stuck{reply.kind, fmt::format("{}; and {} failed: {}", reply.reason, where,
                                              moved.error().message)};
    co_return co_await keep(parcel, place, stuck);
  }
  log::warn("{} went to {}: {}", describe(parcel), where, reply.reason);
  context_.series.dead_lettered();
  if (reply.kind != Kind::kDrop && reply.kind != Kind::kDeadLetter) {
    count(parcel, Outcome::kDrop,
          reply.kind == Kind::kUnrouted ? Outcome::kSuccess : Outcome::kDrop);
  }
  co_return Ending{{Verdict::kAck}};
}

Courier::Ending Courier::discard(const Parcel& parcel, const Reply& reply) {
  if (reply.kind == Kind::kUnrouted || reply.kind == Kind::kFiltered) {
    if (log::enabled(log::Level::kDebug))
      log::debug("{} is skipped: {}", describe(parcel), reply.reason);
    count(parcel, Outcome::kDrop, Outcome::kSuccess);
    context_.series.discarded(reply.kind == Kind::kFiltered ? Discard::kFiltered
                                                            : Discard::kUnrouted);
    return {{Verdict::kAck}};
  }
  log::warn("{} is dropped: {}", describe(parcel), reply.reason);
  if (reply.kind == Kind::kDrop) {
    context_.series.discarded(Discard::kDropped);
  } else {
    count(parcel, Outcome::kDrop, Outcome::kDrop);
    context_.series.discarded(reply.kind == Kind::kExpired ? Discard::kExpired
                                                           : Discard::kRetention);
  }
  return {{Verdict::kAck}};
}

Courier::Ending Courier::reject(const Parcel& parcel, const Reply& reply) {
  log::error("{} is given up on, and left to the broker: {}", describe(parcel), reply.reason);
  count(parcel, Outcome::kRetry, Outcome::kRetry);
  context_.series.discarded(Discard::kExhausted);
  return {{Verdict::kReject}};
}

// daprd counts these ends of a message on top of its calls.
void Courier::count(const Parcel& parcel, Outcome outcome, Outcome status) {
  context_.metrics.topic(context_.pubsub.name(), parcel.topic())->ingress(outcome, status, {});
}

}  // namespace pillion::delivery
