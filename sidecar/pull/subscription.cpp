#include "sidecar/pull/subscription.h"

#include <algorithm>

#include "components/base/log.h"
#include "sidecar/pull/records.h"

namespace pillion::pull {
namespace {

// How long a call waits beyond its timeout, or its first message, for what the broker may have.
constexpr Duration kFetchGrace = 50ms;

}  // namespace

// The work goes on without a caller who leaves, since what it has taken must be handed back.
Task<Result<std::shared_ptr<Handover>>> Subscription::receive(Order order) {
  if (ending_) co_return Error::unavailable("the subscription is closing");
  auto handover = std::make_shared<Handover>();
  Call& call = *handover->call_;
  calls_.spawn(serve(std::move(order), handover->call_));
  co_await call.ready.wait();
  if (!call.status) co_return call.status.error();
  co_return handover;
}

Task<std::optional<std::uint64_t>> Subscription::backlog(TimePoint deadline) {
  const std::optional<std::uint64_t> unfetched = co_await intake_.backlog(deadline);
  if (!unfetched) co_return std::nullopt;
  const auto shelved = co_await before(deadline, context_.ledger.count(context_.shelf));
  if (!shelved || !*shelved) co_return std::nullopt;
  co_return *unfetched + **shelved;
}

void Subscription::end_waits() {
  ending_ = true;
  context_.changed.notify();
}

Task<> Subscription::stop(TimePoint deadline) {
  end_waits();
  co_await calls_.join(deadline);
  co_await intake_.stop(deadline);
}

Task<> Subscription::serve(Order order, std::shared_ptr<Call> call) {
  std::vector<Stock::Hold>& holds = call->batch.holds;
  call->batch.limit = order.batch_size;
  call->status = co_await fill(order, *call);
  if (!holds.empty()) call->status = {};  // what there is can go, whatever failed after it
  if (call->status && !order.deletes) call->status = co_await stock_.lock(holds);
  call->ready.set();

  co_await call->over.wait();
  if (!call->confirmed) co_return co_await stock_.hand_back(std::move(holds));
  if (!order.deletes) co_return;
  const Result<std::size_t> removed = co_await stock_.remove(std::move(holds));
  if (removed) {
    context_.count_handled(*removed);
  } else {
    log::warn("pull subscription {} will repeat messages that it could not delete: {}",
              context_.name, removed.error().message);
  }
}

Task<Status> Subscription::fill(const Order& order, Call& call) {
  if (order.deferred) co_return co_await stock_.take_deferred(*order.deferred, call.batch);
  Status status;
  if (order.filter) {
    status = co_await write_filter(context_.ledger, context_.controls->ledger_name("filter"),
                                   *order.filter);
  }
  if (status) status = co_await intake_.open();
  if (status) status = co_await gather(order.timeout, call);
  co_return status;
}

Task<Status> Subscription::gather(Duration timeout, Call& call) {
  Scope watching;
  watching.spawn(wake_when_over(call));
  const auto goes_on = [&] { return !ending_ && !call.over.is_set(); };
  const TimePoint grace = deadline_in(kFetchGrace);
  TimePoint deadline = std::max(grace, deadline_in(timeout));
  while (goes_on()) {
    const std::uint64_t seen = context_.announcements;
    TimePoint next_look = state::next_second();  // for what other replicas have done
    if (!context_.controls->pause()) {
      const Result<std::optional<Duration>> next_in = co_await stock_.take(call.batch);
      if (!next_in) co_return next_in.error();
      if (call.batch.full()) break;
      if (*next_in) next_look = std::min(next_look, deadline_in(**next_in));
      const bool more_may_come = intake_.want() || seen != context_.announcements;
      if (!call.batch.holds.empty()) deadline = more_may_come ? grace : now();
    }
    if (now() >= deadline) break;
    const TimePoint until = std::min(deadline, next_look);
    while (goes_on() && seen == context_.announcements && now() < until) {
      co_await context_.changed.wait(until);
    }
  }
  co_return Status{};
}

Task<> Subscription::wake_when_over(Call& call) {
  co_await call.over.wait();
  context_.changed.notify();
}

}  // namespace pillion::pull
