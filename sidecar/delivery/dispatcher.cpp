#include "sidecar/delivery/dispatcher.h"

#include <algorithm>

#include "sidecar/delivery/guards.h"

namespace pillion::delivery {
namespace {

using telemetry::Outcome;
using Kind = Reply::Kind;

Outcome outcome_of(const Reply& reply) {
  if (reply.kind == Kind::kSuccess) return Outcome::kSuccess;
  return reply.kind == Kind::kDrop || reply.kind == Kind::kDeadLetter ? Outcome::kDrop
                                                                      : Outcome::kRetry;
}

telemetry::Span start_span(telemetry::Tracer& tracer, const Parcel& parcel) {
  std::string parent = parcel.attribute("traceparent");
  if (parent.empty()) parent = parcel.attribute("traceid");
  const std::string state = parcel.attribute("tracestate");
  return tracer.start_delivery(parcel.topic(), {.traceparent = parent, .tracestate = state});
}

}  // namespace

Task<Reply> Dispatcher::call(const Parcel& parcel) {
  if (stopped()) co_return Reply{Kind::kStopping};
  const Terms& terms = context_.terms;
  Ticket ticket;
  ticket.parcel = &parcel;
  ticket.ripe = parcel.attempts > 0 || parcel.has_waited;
  queue_.push_back(ticket);
  ++queued_;
  if (terms.bulk && (ticket.ripe || queued_ >= terms.bulk->enough)) ripened_.notify();
  if (callers_.size() < terms.concurrency) callers_.spawn(keep_calling());
  if (!ticket.reply) co_await ticket.answered.wait();
  co_return std::move(*ticket.reply);
}

void Dispatcher::stop() {
  stopped_ = true;
  answer_queue({Kind::kStopping});
}

void Dispatcher::cancel() {
  if (callers_.empty()) return;
  callers_.cancel();
  set_in_flight(0);
}

Task<> Dispatcher::keep_calling() {
  publish::Pubsub& pubsub = context_.pubsub;
  while (!queue_.empty()) {
    if (context_.controls->pause()) co_await context_.controls->until_running();
    if (context_.terms.bulk) co_await gather(*context_.terms.bulk);
    if (!context_.terms.parks) co_await context_.target->until_up();  // else they wait there

    const std::shared_ptr<resilience::Policy> policy = pubsub.policies().inbound;
    Semaphore::Permit component_slot;
    if (!context_.plan.max_concurrency) component_slot = co_await pubsub.call_slots().acquire();
    resilience::CircuitBreaker::Pass pass = co_await policy->pass();
    const Semaphore::Permit app_slot = co_await context_.target->call_slots().acquire();
    if (stopped()) co_return stop();
    if (context_.controls->pause() || pass.stale()) continue;

    const std::vector<Ticket*> tickets = take_batch();
    if (tickets.empty()) co_return;
    std::vector<const Parcel*> parcels(tickets.size());
    std::ranges::transform(tickets, parcels.begin(), &Ticket::parcel);
    const std::vector<Reply> replies = co_await make_call(parcels, *policy);

    for (std::size_t i = 0; i < tickets.size(); ++i) tickets[i]->answer(replies[i]);
    if (std::ranges::any_of(replies, &Reply::reached_app)) {
      pass.record(std::ranges::count(replies, Kind::kRetry, &Reply::kind) == 0);
    } else {
      answer_queue(replies.front());  // they would fare the same
    }
    const auto halt = std::ranges::find(replies, Kind::kStopConsumer, &Reply::kind);
    if (halt != replies.end()) context_.controls->pause_now(halt->reason);  // before the next call
  }
}

Task<> Dispatcher::gather(const Terms::Batching& batching) {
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
  const std::size_t most = context_.terms.batch_size();
  for (auto next = queue_.begin(); next != queue_.end() && batch.size() < most;) {
    Ticket& ticket = *next++;
    if (!batch.empty() && ticket.parcel->route != batch.front()->parcel->route) continue;
    ticket.unlink();
    --queued_;
    if (const std::optional<Reply> late = ticket.parcel->too_old(context_.terms.retention)) {
      ticket.answer(*late);
    } else if (ticket.parcel->claim != nullptr && !ticket.parcel->claim->held()) {
      ticket.answer({Kind::kStopping});
    } else {
      batch.push_back(&ticket);
    }
  }
  return batch;
}

Task<std::vector<Reply>> Dispatcher::make_call(std::span<const Parcel* const> parcels,
                                               resilience::Policy& policy) {
  const Plan& plan = context_.plan;
  telemetry::Span span = start_span(context_.tracer, *parcels.back());
  const TimePoint start = now();
  const TimePoint timeout = policy.begin_attempt();
  const Call call{
      .pubsub = context_.pubsub.name(),
      .route = parcels.front()->route,
      .parcels = parcels,
      .bulk = context_.terms.bulk.has_value(),
      .span = span,
      .deadline = plan.ack_deadline ? std::min(timeout, deadline_in(*plan.ack_deadline)) : timeout,
      .raw_body = plan.raw_body,
      .auto_ack = plan.auto_ack};
  set_in_flight(context_.in_flight + 1);
  std::vector<Reply> replies = co_await call_with_guards(*context_.target, call, plan);
  set_in_flight(context_.in_flight - 1);

  const TimePoint end = now();
  if (end >= timeout) policy.timed_out();
  if (std::ranges::any_of(replies, &Reply::reached_app)) count(call, replies, end - start);
  const auto failed = std::ranges::find(replies, Outcome::kRetry, outcome_of);
  if (failed != replies.end()) span.fail(failed->reason);
  co_return replies;
}

void Dispatcher::count(const Call& call, std::span<const Reply> replies, Duration elapsed) {
  Totals& totals = context_.totals;
  ++totals.calls;
  totals.call_time += elapsed;
  for (const Reply& one : replies)
    ++(one.kind == Kind::kSuccess ? totals.succeeded : totals.failed);

  const auto series = context_.metrics.topic(call.pubsub, call.parcels.front()->topic());
  if (!call.bulk) {
    const Reply& reply = replies.front();
    // To daprd, an app's DROP has the status "success", and a 404 has not.
    const bool chosen = reply.kind == Kind::kDrop && !reply.code.http;
    series->ingress(outcome_of(reply), chosen ? Outcome::kSuccess : outcome_of(reply), elapsed);
    return;
  }
  series->bulk_ingress(elapsed);
  for (const Outcome outcome : {Outcome::kSuccess, Outcome::kRetry, Outcome::kDrop}) {
    const auto entries = std::ranges::count(replies, outcome, outcome_of);
    if (entries > 0) series->bulk_ingress_entries(outcome, static_cast<std::size_t>(entries));
  }
}

void Dispatcher::set_in_flight(std::size_t calls) {
  context_.in_flight = calls;
  context_.series.set_in_flight(calls);
}

void Dispatcher::answer_queue(const Reply& reply) {
  for (; !queue_.empty(); queue_.pop_front()) queue_.front().answer(reply);
  queued_ = 0;
  ripened_.notify();
}

}  // namespace pillion::delivery
