#pragma once

#include <string_view>

#include "sidecar/delivery/parcel.h"
#include "sidecar/publish/pubsub.h"

namespace pillion::delivery {

// Publishes a message's bytes and metadata to a dead-letter topic, under the publishing scopes and
// the outbound policy. Its time to live is taken off, or the topic's subscriber would discard it.
Task<Status> send_dead_letter(const Parcel& parcel, publish::Pubsub& pubsub,
                              std::string_view topic);

}  // namespace pillion::delivery
