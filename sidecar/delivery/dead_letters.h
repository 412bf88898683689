#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "sidecar/delivery/controls.h"
#include "sidecar/delivery/parcel.h"
#include "sidecar/state/lease.h"

// Where messages go that the app cannot handle. Either way a message loses its time to live, or it
// would be discarded on arrival.
namespace pillion::delivery {

// Publishes a message's bytes and metadata, with the reason, under the publishing scopes and the
// outbound policy.
Task<Status> send_to_dead_letter_topic(const Parcel& parcel, std::string_view reason,
                                       publish::Pubsub& pubsub, std::string_view topic);

// One subscription's dead letters, in the ledger. Every call fails if there is none.
class DeadLetterQueue {
 public:
  // Some by their sequence numbers; or, with nothing, all that are there now.
  using Selection = std::optional<std::vector<ledger::Sequence>>;

  explicit DeadLetterQueue(Controls& controls) : controls_(controls) {}

  Task<Status> add(const Parcel& parcel, std::string_view reason);
  Task<Result<std::vector<ledger::Held>>> list(ledger::Sequence after, std::size_t limit);
  Task<Result<std::uint64_t>> count();

  // Both give how many there were. A redriven message goes to this subscription alone, with its
  // attempts back at none. A crash on the way may leave it in the queue as well. Calls take turns,
  // on all replicas together.
  Task<Result<std::uint64_t>> redrive(Selection selection) {
    return move(std::move(selection), true);
  }
  Task<Result<std::uint64_t>> purge(Selection selection) {
    return move(std::move(selection), false);
  }

 private:
  Task<Result<ledger::Ledger*>> open();
  Task<Result<std::uint64_t>> move(Selection selection, bool to_shelf);
  Task<Result<std::uint64_t>> move_pages(Selection selection, bool to_shelf,
                                         const state::Lease& turn);
  Task<Result<std::size_t>> move_page(std::vector<ledger::Held> letters, bool to_shelf);
  Task<Status> move_pins(const std::vector<std::string>& references);

  Controls& controls_;
  std::string shelf_ = controls_.ledger_name("dead");
};

}  // namespace pillion::delivery
