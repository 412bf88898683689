#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include "components/async/scope.h"
#include "sidecar/delivery/target.h"
#include "sidecar/publish/pubsub.h"
#include "sidecar/telemetry/metrics.h"

namespace pillion::delivery {

// Turns a subscription's messages into calls: in the order they came, in batches if it is a bulk
// subscription, and within every limit on calls. An open circuit breaker makes them wait.
class Dispatcher {
 public:
  struct Batching {
    std::size_t enough = 1;  // a batch leaves when this many wait,
    Duration patience{};     // or when it has waited so long
    std::size_t most = 1;
  };

  struct Limits {
    std::size_t concurrency = 1;
    std::optional<Batching> bulk;

    [[nodiscard]] std::size_t batch_size() const { return bulk ? bulk->most : 1; }
  };

  struct Instruments {
    telemetry::Tracer& tracer;
    telemetry::Metrics& metrics;
    telemetry::SubscriptionMetrics& subscription;
  };

  Dispatcher(Limits limits, publish::Pubsub& pubsub, Target& target, Instruments instruments);

  // One attempt. Requires: cancel() comes before any cancellation of this Task.
  Task<Reply> call(const Parcel& parcel);

  // Answers kStopping to every message that is not in a call, now and from now on.
  void stop();
  // Breaks off the calls that are running. Their messages get no answer.
  void cancel() { callers_.cancel(); }

  [[nodiscard]] std::size_t in_flight() const { return in_flight_; }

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
  Task<> gather(const Batching& batching);
  std::vector<Ticket*> take_batch();
  Task<std::vector<Reply>> make_call(std::span<const Parcel* const> parcels,
                                     resilience::Policy& policy);
  void count(const Call& call, std::span<const Reply> replies, Duration elapsed);
  void answer_queue(const Reply& reply);

  Limits limits_;
  publish::Pubsub& pubsub_;
  Target& target_;
  Instruments instruments_;
  Queue<Ticket> queue_;
  std::size_t queued_ = 0;
  std::size_t in_flight_ = 0;
  bool stopped_ = false;
  Signal ripened_;
  Scope callers_;
};

}  // namespace pillion::delivery
