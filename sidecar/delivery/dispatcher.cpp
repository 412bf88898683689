#include "sidecar/delivery/dispatcher.h"

#include <algorithm>

namespace pillion::delivery {
namespace {

using telemetry::Outcome;

Outcome outcome_of(const Reply& reply) {
  if (reply.kind == Reply::Kind::kSuccess) return Outcome::kSuccess;
  return reply.kind == Reply::Kind::kDrop ? Outcome::kDrop : Outcome::kRetry;
}

bool reached_app(const Reply& reply) {
  return reply.kind != Reply::Kind::kAppDown && reply.kind != Reply::Kind::kStopping;
}

telemetry::Span start_span(telemetry::Tracer& tracer, const Parcel& parcel) {
  std::string parent = parcel.attribute("traceparent");
  if (parent.empty()) parent = parcel.attribute("traceid");
  const std::string state = parcel.attribute("tracestate");
  return tracer.start_delivery(parcel.topic(), {.traceparent = parent, .tracestate = state});
}

}  // namespace

Dispatcher::Dispatcher(Limits limits, publish::Pubsub& pubsub, Target& target,
                       Instruments instruments)
    : limits_(limits), pubsub_(pubsub), target_(target), instruments_(instruments) {}

Task<Reply> Dispatcher::call(const Parcel& parcel) {
  if (stopped_) co_return Reply{Reply::Kind::kStopping};
  Ticket ticket;
  ticket.parcel = &parcel;
  ticket.ripe = parcel.attempts > 0;
  queue_.push_back(ticket);
  ++queued_;
  if (limits_.bulk && (ticket.ripe || queued_ >= limits_.bulk->enough)) ripened_.notify();
  if (callers_.size() < limits_.concurrency) callers_.spawn(keep_calling());
  if (!ticket.reply) co_await ticket.answered.wait();
  co_return std::move(*ticket.reply);
}

void Dispatcher::stop() {
  stopped_ = true;
  answer_queue({Reply::Kind::kStopping});
}

Task<> Dispatcher::keep_calling() {
  while (!queue_.empty()) {
    if (limits_.bulk) co_await gather(*limits_.bulk);
    if (!pubsub_.capabilities().parks) co_await target_.until_up();  // else they wait there
    const std::shared_ptr<resilience::Policy> policy = pubsub_.policies().inbound;
    const Semaphore::Permit component_slot = co_await pubsub_.call_slots().acquire();
    resilience::CircuitBreaker::Pass pass = co_await policy->pass();
    const Semaphore::Permit app_slot = co_await target_.call_slots().acquire();

    const std::vector<Ticket*> tickets = take_batch();
    if (tickets.empty()) co_return;
    std::vector<const Parcel*> parcels(tickets.size());
    std::ranges::transform(tickets, parcels.begin(), &Ticket::parcel);
    const std::vector<Reply> replies = co_await make_call(parcels, *policy);

    if (reached_app(replies.front())) {
      pass.record(std::ranges::count(replies, Outcome::kRetry, outcome_of) == 0);
    }
    for (std::size_t i = 0; i < tickets.size(); ++i) tickets[i]->answer(replies[i]);
    if (!reached_app(replies.front())) answer_queue(replies.front());  // they would fare the same
  }
}

Task<> Dispatcher::gather(const Batching& batching) {
  co_await yield();  // the rest of this fetch, or of this retried batch, joins the queue
  const TimePoint deadline = deadline_in(batching.patience);
  while (!queue_.empty() && queued_ < batching.enough &&
         std::ranges::none_of(queue_, &Ticket::ripe)) {
    const bool in_time = co_await ripened_.wait(deadline);
    if (!in_time) break;
  }
  // Those on other routes have waited too, and leave in the calls that follow.
  auto ticket = queue_.begin();
  for (std::size_t i = std::min(queued_, batching.most); i > 0; --i) (ticket++)->ripe = true;
}

std::vector<Dispatcher::Ticket*> Dispatcher::take_batch() {
  std::vector<Ticket*> batch;
  for (auto next = queue_.begin(); next != queue_.end() && batch.size() < limits_.batch_size();) {
    Ticket& ticket = *next++;
    if (!batch.empty() && ticket.parcel->route != batch.front()->parcel->route) continue;
    ticket.unlink();
    --queued_;
    batch.push_back(&ticket);
  }
  return batch;
}

Task<std::vector<Reply>> Dispatcher::make_call(std::span<const Parcel* const> parcels,
                                               resilience::Policy& policy) {
  telemetry::Span span = start_span(instruments_.tracer, *parcels.back());
  const Call call{.pubsub = pubsub_.name(),
                  .route = parcels.front()->route,
                  .parcels = parcels,
                  .bulk = limits_.bulk.has_value(),
                  .span = span,
                  .deadline = policy.begin_attempt()};
  const TimePoint start = now();
  instruments_.subscription.set_in_flight(++in_flight_);
  std::vector<Reply> replies = co_await target_.deliver(call);
  instruments_.subscription.set_in_flight(--in_flight_);

  const TimePoint end = now();
  if (end >= call.deadline) policy.timed_out();
  if (reached_app(replies.front())) count(call, replies, end - start);
  const auto failed = std::ranges::find(replies, Outcome::kRetry, outcome_of);
  if (failed != replies.end()) span.fail(failed->reason);
  co_return replies;
}

void Dispatcher::count(const Call& call, std::span<const Reply> replies, Duration elapsed) {
  const auto series = instruments_.metrics.topic(call.pubsub, call.parcels.front()->topic());
  if (!call.bulk) {
    const Reply& reply = replies.front();
    // To daprd, an app's DROP has the status "success", and a 404 has not.
    const bool chosen = reply.kind == Reply::Kind::kDrop && !reply.code.http;
    series->ingress(outcome_of(reply), chosen ? Outcome::kSuccess : outcome_of(reply), elapsed);
    return;
  }
  series->bulk_ingress(elapsed);
  for (const Outcome outcome : {Outcome::kSuccess, Outcome::kRetry, Outcome::kDrop}) {
    const auto entries = std::ranges::count(replies, outcome, outcome_of);
    if (entries > 0) series->bulk_ingress_entries(outcome, static_cast<std::size_t>(entries));
  }
}

void Dispatcher::answer_queue(const Reply& reply) {
  for (; !queue_.empty(); queue_.pop_front()) queue_.front().answer(reply);
  queued_ = 0;
  ripened_.notify();
}

}  // namespace pillion::delivery
