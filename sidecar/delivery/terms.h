#pragma once

#include <cstddef>
#include <optional>

#include "sidecar/delivery/plan.h"
#include "sidecar/publish/pubsub.h"

namespace pillion::delivery {

// What a subscription gets: its Plan, met with its topic's rules and with what its broker and
// ledger can give.
struct Terms {
  struct Batching {
    std::size_t enough = 1;  // a batch leaves when this many wait,
    Duration patience{};     // or when it has waited so long
    std::size_t most = 1;
  };

  // Under `strict`, what cannot be given is an error that says what to add. Under `best-effort`
  // it is logged and done without.
  static Result<Terms> settle(const config::SubscriptionSpec& spec, const Plan& plan,
                              const publish::Pubsub& pubsub);

  [[nodiscard]] std::size_t batch_size() const { return bulk ? bulk->most : 1; }

  broker::ConsumerOptions consumer;
  std::size_t concurrency = 1;
  std::optional<Batching> bulk;
  std::optional<Duration> retention;

  bool plain = true;     // neither it nor its topic asks for anything of pillion's
  bool ordered = false;  // one message of a key at a time; none is ever released out of turn
  bool leased = false;   // one replica consumes, under a lease in the ledger
  bool exactly_once = false;
  bool shelves = false;  // a message waits for its retry in the ledger
  bool parks = false;    // else it may wait on the broker
};

}  // namespace pillion::delivery
