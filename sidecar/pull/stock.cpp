#include "sidecar/pull/stock.h"

#include <fmt/core.h>

#include "components/base/random.h"

namespace pillion::pull {
namespace {

constexpr std::string_view kTooManyDeliveries = "MaxDeliveryCountExceeded";

// On this shelf `attempts` holds the unseen takes, and this bit.
constexpr int kDeferred = 1 << 30;

ledger::Deferral deferral_of(const Stock::Hold& hold, std::optional<Duration> due_in) {
  if (hold.deferred) return {hold.sequence, hold.takes, std::nullopt, hold.unseen + kDeferred};
  return {hold.sequence, hold.takes, due_in, hold.unseen};
}

broker::Delivery delivery_of(ledger::Held held, int attempts) {
  return {held.sequence, std::move(held.message), attempts, std::move(held.identity),
          held.published_at};
}

}  // namespace

Task<Result<std::optional<Duration>>> Stock::take(Batch& batch) {
  Result<ledger::Taken> taken = co_await context_.ledger.take(
      context_.shelf, batch.limit - batch.holds.size(), context_.settings.lock);
  if (!taken) co_return taken.error();
  Status status;
  std::vector<Hold> spare;
  std::vector<Hold> spent;
  for (ledger::Held& held : taken->messages) {
    Hold hold = hold_of(held);
    Result<bool> added = false;
    const bool has_room = status && !batch.full();
    if (has_room) added = co_await add(std::move(held), hold, batch);
    if (!added) status = added.error();
    if (!added || !*added) (added && has_room ? spent : spare).push_back(std::move(hold));
  }
  co_await hand_back(std::move(spare));
  const Result<std::size_t> removed = co_await remove(std::move(spent));
  if (!removed) co_return removed.error();
  if (!status) co_return status.error();
  co_return taken->next_in;
}

Task<Status> Stock::take_deferred(ledger::Sequence sequence, Batch& batch) {
  const auto refuse = [sequence](std::string_view why) {
    return Error::invalid(fmt::format("SequenceNumber {} {}", sequence, why));
  };
  Result<std::optional<ledger::Held>> held = co_await find(sequence);
  if (!held) co_return held.error();
  if (!*held || !hold_of(**held).deferred) co_return refuse("is no deferred message");
  std::vector<Hold> holds{hold_of(**held)};
  const Status locked = co_await lock(holds);
  if (!locked) co_return locked;
  if (!holds[0].lock) co_return refuse("is locked");

  const Result<bool> added = co_await add(std::move(**held), holds[0], batch);
  if (!added) {
    co_await unlock(holds);
    co_return added.error();
  }
  if (*added) co_return Status{};
  const Result<std::size_t> removed = co_await remove(std::move(holds));
  co_return removed ? refuse("has expired, or is now a dead letter") : removed.error();
}

Task<Status> Stock::lock(std::vector<Hold>& holds) {
  const std::string token = random_uuid();
  Status outcome;
  Scope locking;
  for (Hold& hold : holds) {
    if (!hold.lock) locking.spawn(set_lock(hold, token, outcome));
  }
  co_await locking.join();
  co_return outcome;
}

Task<Result<std::size_t>> Stock::remove(std::vector<Hold> holds) {
  if (holds.empty()) co_return std::size_t{0};
  std::vector<ledger::Sequence> sequences;
  sequences.reserve(holds.size());
  for (const Hold& hold : holds) sequences.push_back(hold.sequence);
  Result<std::size_t> removed = co_await context_.ledger.remove(context_.shelf, sequences);
  if (!removed) co_return removed;
  for (const Hold& hold : holds) {
    co_await context_.pubsub.claim_check().unpin(hold.reference, context_.shelf);
  }
  tidying_.spawn(unlock(std::move(holds)));  // those keys mean nothing now, so nobody waits
  co_return removed;
}

Task<> Stock::hand_back(std::vector<Hold> holds) {
  std::vector<ledger::Deferral> deferrals;
  for (Hold& hold : holds) {
    if (hold.deferred) continue;
    ++hold.unseen;
    deferrals.push_back(deferral_of(hold, 0s));
  }
  co_await unlock(holds);
  if (deferrals.empty()) co_return;
  const auto moved = co_await context_.ledger.defer(context_.shelf, std::move(deferrals));
  if (moved) context_.announce();
}

Task<Result<bool>> Stock::settle(Acknowledgement acknowledgement) {
  Result<std::optional<ledger::Held>> held = co_await find(acknowledgement.sequence);
  if (!held) co_return held.error();
  if (!*held) co_return false;
  Hold hold = hold_of(**held);
  std::vector<std::string> keys{key_of(hold)};
  const auto locks = co_await context_.ledger.read(std::move(keys));
  if (!locks) co_return locks.error();
  hold.lock = locks->front();
  if (!hold.lock && (!hold.deferred || acknowledgement.action == Action::kRenew)) co_return false;

  if (acknowledgement.action == Action::kAbandon &&
      hold.deliveries() >= context_.settings.max_deliveries) {
    acknowledgement.action = Action::kDeadLetter;
    acknowledgement.reason = kTooManyDeliveries;
  }
  const bool completes = acknowledgement.action == Action::kComplete;
  const Result<std::size_t> changed =
      co_await apply(std::move(acknowledgement), std::move(**held), std::move(hold));
  if (!changed) co_return changed.error();
  if (completes) context_.count_handled(*changed);
  co_return *changed > 0;
}

Task<Result<std::size_t>> Stock::apply(Acknowledgement acknowledgement, ledger::Held held,
                                       Hold hold) {
  const Action action = acknowledgement.action;
  Status ready;
  if (action == Action::kDeadLetter) {
    const delivery::Parcel parcel(delivery_of(std::move(held), hold.deliveries()), context_.pubsub,
                                  false);
    ready = co_await context_.dead_letter(parcel, std::move(acknowledgement.reason));
  } else if (action == Action::kDefer) {
    ready = co_await context_.pubsub.claim_check().pin(hold.reference, context_.shelf);
  } else if (action == Action::kRenew) {
    co_await set_lock(hold, hold.lock, ready);
  }
  if (!ready) co_return ready.error();
  if (action == Action::kRenew && !hold.lock) co_return std::size_t{0};  // it has just lapsed
  if (action == Action::kRenew) co_return co_await reschedule(hold, context_.settings.lock);

  std::vector<Hold> holds{std::move(hold)};
  if (action == Action::kComplete || action == Action::kDeadLetter) {
    co_return co_await remove(std::move(holds));
  }
  holds[0].deferred = action == Action::kDefer;
  Result<std::size_t> changed = co_await reschedule(holds[0], 0s);
  if (changed) co_await unlock(holds);
  if (action == Action::kAbandon) context_.announce();
  co_return changed;
}

Task<Result<std::optional<ledger::Held>>> Stock::find(ledger::Sequence sequence) {
  auto next = co_await context_.ledger.list(context_.shelf, sequence - 1, 1);
  if (!next) co_return next.error();
  std::optional<ledger::Held> found;
  if (!next->empty() && next->front().sequence == sequence) found = std::move(next->front());
  co_return found;
}

Stock::Hold Stock::hold_of(const ledger::Held& held) const {
  Hold hold{held.sequence, held.takes, held.attempts % kDeferred, held.attempts >= kDeferred};
  const std::string& body = held.message.body;
  if (context_.pubsub.claim_check().is_reference(body)) hold.reference = body;
  return hold;
}

// False if it is to be removed instead: it has expired, or is a dead letter by now.
Task<Result<bool>> Stock::add(ledger::Held held, const Hold& hold, Batch& batch) {
  const delivery::Parcel stored(delivery_of(std::move(held), hold.deliveries() - 1),
                                context_.pubsub, false);
  if (context_.expires(stored)) co_return false;
  Result<Message> message = Error::invalid(std::string(kTooManyDeliveries));
  if (hold.deliveries() <= context_.settings.max_deliveries) {
    std::optional<delivery::Parcel> room;
    const Result<const delivery::Parcel*> parcel = co_await context_.redeem(stored, room);
    message = parcel ? to_message(**parcel) : parcel.error();
    if (parcel) batch.bytes += (*parcel)->message().body.size();
  }
  if (message) {
    message->sequence = hold.sequence;
    message->deliveries = hold.deliveries();
    batch.messages.push_back(std::move(*message));
    batch.holds.push_back(hold);
    co_return true;
  }
  if (message.error().retryable()) co_return message.error();
  const Status buried = co_await context_.dead_letter(stored, message.error().message);
  if (!buried) co_return buried.error();
  co_return false;
}

Task<Result<std::size_t>> Stock::reschedule(const Hold& hold, std::optional<Duration> due_in) {
  return context_.ledger.defer(context_.shelf, {deferral_of(hold, due_in)});
}

std::string Stock::key_of(const Hold& hold) const {
  return context_.controls->ledger_name("locked", fmt::format("{}-{}", hold.sequence, hold.takes));
}

// Leaves the hold without a lock if another has it.
Task<> Stock::set_lock(Hold& hold, ledger::Value desired, Status& outcome) {
  ledger::Exchange change{key_of(hold), hold.lock, desired, context_.settings.lock, false};
  const Result<ledger::Value> found = co_await context_.ledger.exchange(std::move(change));
  if (!found) {
    outcome = found.error();
  } else {
    hold.lock = *found == hold.lock || *found == desired ? desired : std::nullopt;
  }
}

Task<> Stock::unlock(std::vector<Hold> holds) {
  Status else_they_lapse;
  Scope unlocking;
  for (Hold& hold : holds) {
    if (hold.lock) unlocking.spawn(set_lock(hold, std::nullopt, else_they_lapse));
  }
  co_await unlocking.join();
}

}  // namespace pillion::pull
