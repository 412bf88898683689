#pragma once

#include <optional>
#include <string_view>

#include "cloudevents/envelope.h"
#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "components/base/result.h"
#include "sidecar/publish/draft.h"

// The metadata keys that the sidecar itself reads.
namespace pillion::publish {

// Set by the sidecar. The first tells the messages of an exactly-once topic apart, whatever their
// events' ids; the others go with a dead letter.
inline constexpr std::string_view kMessageIdKey = "pillion.messageId";
inline constexpr std::string_view kDeadLetterReasonKey = "pillion.deadLetterReason";
inline constexpr std::string_view kDeadLetterAttemptsKey = "pillion.deadLetterAttempts";

// Moves the `pillion.*` keys out of a draft's metadata and into its fields.
Status take_extensions(Draft& draft);
bool has_idempotency_key(const Metadata& metadata);

// `rawPayload`, of a publish or of a subscription.
Result<bool> is_raw(const Metadata& metadata);

// Whether the key is `ttl` or `ttlInSeconds`.
bool is_ttl_key(std::string_view key);

// `ttl`, else `ttlInSeconds`. Nothing unless it is a positive duration.
std::optional<Duration> time_to_live(const Metadata& metadata);

// Applies the `cloudevent.*` keys. `attributes` then points into `metadata`.
void override_attributes(const Metadata& metadata, cloudevents::Attributes& attributes);

}  // namespace pillion::publish
