#pragma once

#include <cstdint>
#include <optional>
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
    kDeadLetter,
    kStopConsumer,
    // The sidecar's own findings.
    kExpired,
    kUnrouted,
    kFiltered,
    kPastRetention,
    kUndeliverable,  // it cannot be read, routed or handled, and another try would end the same
    // The app never saw it, so no attempt is used up.
    kAppDown,
    kStopping,
  };

  Kind kind = Kind::kSuccess;
  std::string reason;
  resilience::FailureCode code;
  std::optional<Duration> delay;  // that the app asks for, before a retry

  [[nodiscard]] bool reached_app() const {
    return kind != Kind::kAppDown && kind != Kind::kStopping;
  }
  // Whether it uses up an attempt.
  [[nodiscard]] bool failed() const {
    return kind == Kind::kRetry || kind == Kind::kDeadLetter || kind == Kind::kUndeliverable;
  }
};

}  // namespace pillion::delivery
