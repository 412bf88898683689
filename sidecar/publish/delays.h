#pragma once

#include <functional>
#include <span>
#include <vector>

#include "components/async/scope.h"
#include "sidecar/publish/claim_check.h"
#include "sidecar/state/shelf.h"

namespace pillion::publish {

// Keeps delayed messages on a ledger's shelf, and publishes each when it is due. Every sidecar
// that shares the ledger does the second part, so a message outlives the one that accepted it.
class Delays {
 public:
  using Send = std::function<Task<std::vector<Status>>(std::span<const broker::Message>)>;

  Delays(ledger::Ledger& ledger, std::string shelf, ClaimCheck& claims, Send send);

  Task<Status> hold(std::vector<ledger::Placement> messages);

  // Lets a batch that is on its way finish, so that a restart repeats nothing.
  Task<> stop(TimePoint deadline);

 private:
  Task<> keep_relaying();
  Task<> relay(std::vector<broker::Delivery> due);
  Task<> settle(broker::DeliveryId id, broker::Settlement settlement, std::string_view body);

  state::Shelf shelf_;
  std::unique_ptr<broker::Consumer> reader_;
  ClaimCheck& claims_;
  Send send_;
  Scope relaying_;
  Scope reading_;
};

}  // namespace pillion::publish
