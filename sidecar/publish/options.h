#pragma once

#include <optional>
#include <string_view>

#include "cloudevents/envelope.h"
#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "components/base/result.h"

// The metadata keys that the sidecar itself reads.
namespace pillion::publish {

// `rawPayload`, of a publish or of a subscription.
Result<bool> is_raw(const Metadata& metadata);

// Whether the key is `ttl` or `ttlInSeconds`.
bool is_ttl_key(std::string_view key);

// `ttl`, else `ttlInSeconds`. Nothing unless it is a positive duration.
std::optional<Duration> time_to_live(const Metadata& metadata);

// Applies the `cloudevent.*` keys. `attributes` then points into `metadata`.
void override_attributes(const Metadata& metadata, cloudevents::Attributes& attributes);

}  // namespace pillion::publish
