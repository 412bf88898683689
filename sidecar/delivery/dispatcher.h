#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "components/async/scope.h"
#include "sidecar/delivery/context.h"
#include "sidecar/state/lease.h"

namespace pillion::delivery {

// Turns a subscription's messages into calls: in the order they came, in batches if it is a bulk
// subscription, and within every limit on calls. A pause or an open circuit breaker makes them
// wait.
class Dispatcher {
 public:
  // With a `lease`, no call starts once it is lost.
  Dispatcher(Context& context, const state::Lease* lease) : context_(context), lease_(lease) {}

  // One attempt. Requires: cancel() comes before any cancellation of this Task.
  Task<Reply> call(const Parcel& parcel);

  // Answers kStopping to every message that is not in a call, now and from now on.
  void stop();
  [[nodiscard]] bool stopped() const { return stopped_ || (lease_ != nullptr && !lease_->held()); }

  // Breaks off the calls that are running. Their messages get no answer.
  void cancel();

 private:
  struct Ticket : Queued {
    const Parcel* parcel = nullptr;
    bool ripe = false;  // it has waited for company long enough
    std::optional<Reply> reply;
    Signal answered;

    void answer(const Reply& with) {
      reply = with;
      answered.notify();
    }
  };

  Task<> keep_calling();
  Task<> gather(const Terms::Batching& batching);
  std::vector<Ticket*> take_batch();
  Task<std::vector<Reply>> make_call(std::span<const Parcel* const> parcels,
                                     resilience::Policy& policy);
  void count(const Call& call, std::span<const Reply> replies, Duration elapsed);
  void set_in_flight(std::size_t calls);
  void answer_queue(const Reply& reply);

  Context& context_;
  const state::Lease* lease_;
  Queue<Ticket> queue_;
  std::size_t queued_ = 0;
  bool stopped_ = false;
  Signal ripened_;
  Scope callers_;
};

}  // namespace pillion::delivery
