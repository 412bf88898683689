#pragma once

#include <cstdint>

#include "sidecar/delivery/reply.h"

// What to do with a message, apart from the I/O that does it.
namespace pillion::delivery {

enum class Step : std::uint8_t {
  kAck,       // the app handled it
  kDiscard,   // ack it unhandled, and say so
  kRetry,     // call the app again after a backoff
  kAwaitApp,  // call the app again when it is back
  kPause,     // call the app again when the subscription is resumed
  kToTopic,   // ack it once it is on the dead-letter topic
  kToQueue,   // ack it once it is in the dead-letter queue
  kKeep,      // there is nowhere to put it: it comes again after a backoff
  kReject,    // leave it to the broker's own dead-lettering
  kHandBack,  // at once, for whoever consumes next
};

struct Situation {
  bool retries_left = false;
  bool has_topic = false;       // a dead-letter topic
  bool has_ledger = false;      // and so a dead-letter queue
  bool plain = true;            // no `pillion.*` key: its failures stay where daprd can see them
  bool broker_rejects = false;  // Capabilities::rejects_exhausted
  bool stopping = false;
};

constexpr Step next_step(Reply::Kind reply, Situation situation) {
  using enum Reply::Kind;
  switch (reply) {
    case kSuccess:
      return Step::kAck;
    case kFiltered:
    case kPastRetention:
      return Step::kDiscard;
    case kDrop:
    case kExpired:
    case kUnrouted:
      return situation.has_topic ? Step::kToTopic : Step::kDiscard;
    case kDeadLetter:
      if (situation.has_topic) return Step::kToTopic;
      return situation.has_ledger ? Step::kToQueue : Step::kKeep;
    case kStopConsumer:
      return Step::kPause;
    case kAppDown:
      return situation.stopping ? Step::kHandBack : Step::kAwaitApp;
    case kStopping:
      return Step::kHandBack;
    case kRetry:
    case kUndeliverable:
      break;
  }
  // An app that is shutting down fails for reasons that are not the message's.
  if (situation.stopping) return Step::kHandBack;
  if (reply == kRetry && situation.retries_left) return Step::kRetry;
  if (situation.has_topic) return Step::kToTopic;
  if (situation.has_ledger && !situation.plain) return Step::kToQueue;
  return situation.broker_rejects ? Step::kReject : Step::kKeep;
}

}  // namespace pillion::delivery
