#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "cloudevents/timestamp.h"

// Writes the CloudEvents that daprd writes. A payload's bytes are spliced in, never re-encoded.
namespace pillion::cloudevents {

// What the sidecar knows about a message, apart from its payload.
struct Attributes {
  std::string_view id;
  std::string_view source;  // if empty, "Dapr"
  std::string_view type;    // if empty, "com.dapr.event.sent"
  std::string_view subject;
  std::string_view topic;
  std::string_view pubsub;
  std::string_view traceparent;
  std::string_view tracestate;
  std::string_view baggage;
  Timestamp time;
  std::optional<Timestamp> expiration;
};

struct Envelope {
  std::string text;
  std::string id;       // as the subscriber will see it; a caller's own event may have none
  std::string problem;  // if not empty, why there is no text
};

// The envelope for a publish. If `content_type` says that the payload is a CloudEvent already, it
// keeps what it has, and takes only the route, the times and the trace from `attributes`.
// Bytes that JSON cannot carry as they are go in `data_base64`.
Envelope wrap(std::string_view payload, std::string_view content_type,
              const Attributes& attributes);

// The envelope in which a `rawPayload` subscriber gets a broker's bytes.
std::string wrap_raw(std::string_view bytes, const Attributes& attributes);

}  // namespace pillion::cloudevents
