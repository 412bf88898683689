#pragma once

#include <cstdint>
#include <string>

#include "sidecar/resilience/policy.h"

namespace pillion::delivery {

// What came of one try to deliver one message, whatever the protocol.
struct Reply {
  enum class Kind : std::uint8_t {
    // The app's answers. A call that broke or timed out is a kRetry.
    kSuccess,
    kRetry,
    kDrop,
    // The sidecar's own findings.
    kExpired,
    kUnrouted,
    kUndeliverable,  // it cannot be read, routed or handled, and another try would end the same
    // The app never saw it, so no attempt is used up.
    kAppDown,
    kStopping,
  };

  Kind kind = Kind::kSuccess;
  std::string reason;
  resilience::FailureCode code;
};

}  // namespace pillion::delivery
