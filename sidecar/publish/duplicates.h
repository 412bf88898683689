#pragma once

#include <list>
#include <span>
#include <vector>

#include "sidecar/publish/draft.h"
#include "sidecar/publish/pubsub.h"
#include "sidecar/state/lease.h"

namespace pillion::publish {

// The idempotency keys of one publish. A key counts only once its message is accepted; until then
// it is leased, and a repeat waits for the outcome.
class IdempotencyKeys {
 public:
  // Requires: the pub/sub has a ledger. The drafts are of one topic.
  IdempotencyKeys(Pubsub& pubsub, std::span<Draft> drafts, Duration window);

  // Marks as done each draft that is a repeat, or whose key could not be had.
  Task<> claim();
  // Once the others have their receipts.
  Task<> record();

 private:
  struct Claim {
    Claim(Pubsub& pubsub, Draft& draft);

    Draft& first;
    std::vector<Draft*> repeats;  // in the same publish
    state::Lease lease;
    bool acquired = false;
  };

  static Task<> acquire(Claim& claim, TimePoint deadline);
  Task<> record(Claim& claim) const;

  std::list<Claim> claims_;
  Duration window_;
};

}  // namespace pillion::publish
