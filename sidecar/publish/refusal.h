#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "components/base/metadata.h"

namespace pillion::publish {

// Why a request failed, in the terms of Dapr's error model. Each API gives it its own codes.
struct Refusal {
  enum class Kind : std::uint8_t {
    kNoPubsubName,
    kNoTopic,
    kUnknownPubsub,
    kBadMetadata,
    kBadEvent,
    kBadData,
    kForbidden,
    kBrokerFailure,
    kUnreadableEntries,
    kMistypedEntry,
    kBadEntryId,
  };

  Kind kind = Kind::kBrokerFailure;
  std::string pubsub;
  std::string message;  // callers match some of these, so they keep daprd's wording
  Metadata details;

  static Refusal unknown_pubsub(std::string_view pubsub, Metadata details = {}) {
    return {Kind::kUnknownPubsub, std::string(pubsub),
            fmt::format("pubsub {} is not found", pubsub), std::move(details)};
  }

  static Refusal broker_failure(std::string_view pubsub, std::string_view topic,
                                const std::string& cause) {
    return {Kind::kBrokerFailure,
            std::string(pubsub),
            fmt::format("error when publishing to topic {} in pubsub {}: {}", topic, pubsub, cause),
            {{"topic", std::string(topic)}, {"error", cause}}};
  }
};

}  // namespace pillion::publish
