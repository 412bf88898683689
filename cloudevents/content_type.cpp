#include "cloudevents/content_type.h"

#include "cloudevents/ascii.h"

namespace pillion::cloudevents {

Media media_of(std::string_view content_type) {
  const std::string_view name = content_type.substr(0, content_type.find(';'));
  const auto is = [name](std::string_view wanted) { return ascii::matches(name, wanted); };
  if (is(kJsonType)) return Media::kJson;
  if (is(kEventType)) return Media::kEvent;
  if (is(kBinaryType)) return Media::kBinary;
  if (is("application/cloudevents+protobuf") || is("application/x-protobuf")) {
    return Media::kProtobuf;
  }
  if (is("application/xml") || ascii::matches(name.substr(0, 5), "text/")) return Media::kText;
  return Media::kOther;
}

}  // namespace pillion::cloudevents
