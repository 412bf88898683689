#pragma once

#include <optional>
#include <string>
#include <vector>

#include "sidecar/pull/context.h"
#include "sidecar/pull/message.h"

namespace pillion::pull {

enum class Action : std::uint8_t { kComplete, kAbandon, kDefer, kDeadLetter, kRenew };

struct Acknowledgement {
  ledger::Sequence sequence = 0;
  Action action = Action::kComplete;
  std::string reason;  // of a dead letter
};

// The messages on a subscription's shelf. All their state is in the ledger, so any replica can
// settle what another handed out.
//
// Taking a message hides it for the lock's duration. The ledger does not tell whether a message is
// hidden, so a caller's lock is also a key, which expires with it and is named after that take.
class Stock {
 public:
  // Our hold on one message.
  struct Hold {
    ledger::Sequence sequence = 0;
    std::uint64_t takes = 0;
    int unseen = 0;  // takes that reached no caller, and so are no deliveries
    bool deferred = false;
    std::string reference;  // to its blob, if it has one
    ledger::Value lock;     // what its key holds, if it has one

    [[nodiscard]] int deliveries() const { return static_cast<int>(takes) - unseen; }
  };

  // Whatever fails, each of its holds is for remove(), hand_back() or a caller to end.
  struct Batch {
    std::size_t limit = 1;
    std::vector<Message> messages;
    std::vector<Hold> holds;
    std::size_t bytes = 0;

    [[nodiscard]] bool full() const {
      return holds.size() >= limit || bytes >= ledger::kMostBytesAtOnce;
    }
  };

  explicit Stock(Context& context) : context_(context) {}

  // Adds what is due, less what has expired or must be dead-lettered. Gives the time until more is.
  Task<Result<std::optional<Duration>>> take(Batch& batch);
  // Adds a deferred message, locked; or fails.
  Task<Status> take_deferred(ledger::Sequence sequence, Batch& batch);
  // Lets a caller settle them.
  Task<Status> lock(std::vector<Hold>& holds);

  // Gives how many were there.
  Task<Result<std::size_t>> remove(std::vector<Hold> holds);
  // As if they had never been taken. If that fails, their locks lapse.
  Task<> hand_back(std::vector<Hold> holds);

  // False unless the message is locked or deferred.
  Task<Result<bool>> settle(Acknowledgement acknowledgement);

 private:
  Task<Result<std::optional<ledger::Held>>> find(ledger::Sequence sequence);
  [[nodiscard]] Hold hold_of(const ledger::Held& held) const;
  Task<Result<bool>> add(ledger::Held held, const Hold& hold, Batch& batch);
  Task<Result<std::size_t>> apply(Acknowledgement acknowledgement, ledger::Held held, Hold hold);
  Task<Result<std::size_t>> reschedule(const Hold& hold, std::optional<Duration> due_in);
  [[nodiscard]] std::string key_of(const Hold& hold) const;
  Task<> set_lock(Hold& hold, ledger::Value desired, Status& outcome);
  Task<> unlock(std::vector<Hold> holds);

  Context& context_;
  Scope tidying_;
};

}  // namespace pillion::pull
