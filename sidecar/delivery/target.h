#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "components/async/semaphore.h"
#include "sidecar/delivery/parcel.h"
#include "sidecar/delivery/reply.h"
#include "sidecar/telemetry/tracer.h"

namespace pillion::delivery {

// One call to the app. A single message is a batch of one, without `bulk`.
struct Call {
  std::string_view pubsub;
  std::string_view route;
  std::span<const Parcel* const> parcels;
  bool bulk = false;
  const telemetry::Span& span;
  TimePoint deadline = kNever;
  bool raw_body = false;  // pillion.rawBody
  bool auto_ack = true;   // pillion.autoAck

  // The same reply for every parcel.
  [[nodiscard]] std::vector<Reply> all(const Reply& reply) const { return {parcels.size(), reply}; }
};

// Where a subscription's messages go: an HTTP app, a gRPC app or a stream.
class Target {
 public:
  virtual ~Target() = default;

  // A reply for each parcel, by the deadline. Never retries what the app has seen.
  virtual Task<std::vector<Reply>> deliver(const Call& call) = 0;

  // Ends at once, unless a call found the app down and it is not back yet.
  virtual Task<> until_up() = 0;

  // Places for calls, shared by all its subscriptions.
  virtual Semaphore& call_slots() = 0;
};

}  // namespace pillion::delivery
