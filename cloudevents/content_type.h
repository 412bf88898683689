#pragma once

#include <cstdint>
#include <string_view>

namespace pillion::cloudevents {

inline constexpr std::string_view kEventType = "application/cloudevents+json";
inline constexpr std::string_view kBinaryType = "application/octet-stream";
inline constexpr std::string_view kJsonType = "application/json";

// The families of content type that Dapr treats alike.
enum class Media : std::uint8_t {
  kJson,      // application/json, but no other +json
  kEvent,     // application/cloudevents+json
  kBinary,    // application/octet-stream
  kProtobuf,  // application/cloudevents+protobuf and application/x-protobuf
  kText,      // text/* and application/xml
  kOther,
};

// Letter case and parameters do not count.
Media media_of(std::string_view content_type);

}  // namespace pillion::cloudevents
