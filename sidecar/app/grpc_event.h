#pragma once

#include <string_view>

#include "sidecar/delivery/target.h"
#include "sidecar/proto/events.pb.h"

// What a gRPC app or a stream is sent, and what its answers mean.
namespace pillion::app {

namespace v1 = dapr::proto::runtime::v1;

// Both fail if the event's payload cannot be decoded.
Status write_event(const delivery::Call& call, const delivery::Parcel& parcel,
                   v1::TopicEventRequest& out);
Status write_entry(const delivery::Parcel& parcel, v1::TopicEventBulkRequest::Entry& out);

delivery::Reply reply_of(v1::EventStatus status);

}  // namespace pillion::app
