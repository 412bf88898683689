#pragma once

#include <cstdint>

#include "sidecar/delivery/reply.h"

// What to do with a message, apart from the I/O that does it.
namespace pillion::delivery {

enum class Step : std::uint8_t {
  kAck,         // the app handled it
  kDiscard,     // ack it unhandled, and say so
  kRetry,       // call the app again after a backoff
  kAwaitApp,    // call the app again when it is back
  kDeadLetter,  // ack it once it is safely elsewhere
  kRelease,     // hand it back to the broker
  kReject,      // leave it to the broker's own dead-lettering
};

struct Situation {
  bool retries_left = false;
  bool has_dead_letter = false;
  bool broker_rejects = false;  // Capabilities::rejects_exhausted
  bool stopping = false;
};

constexpr Step next_step(Reply::Kind reply, Situation situation) {
  using enum Reply::Kind;
  switch (reply) {
    case kSuccess:
      return Step::kAck;
    case kDrop:
    case kExpired:
    case kUnrouted:
      return situation.has_dead_letter ? Step::kDeadLetter : Step::kDiscard;
    case kAppDown:
      return situation.stopping ? Step::kRelease : Step::kAwaitApp;
    case kStopping:
      return Step::kRelease;
    case kRetry:
    case kUndeliverable:
      break;
  }
  // An app that is shutting down fails for reasons that are not the message's.
  if (situation.stopping) return Step::kRelease;
  if (reply == kRetry && situation.retries_left) return Step::kRetry;
  if (situation.has_dead_letter) return Step::kDeadLetter;
  return situation.broker_rejects ? Step::kReject : Step::kRelease;
}

}  // namespace pillion::delivery
