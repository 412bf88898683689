#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "components/broker/broker.h"

// MQTT's topics and filters, and metadata inside a CloudEvent.
namespace pillion::broker::mqtt {

// A server answers a bad one by closing the connection that all topics share, so ask first.
Status check_topic(std::string_view topic);
Status check_filter(std::string_view filter);

// `filter` without its "$share/GROUP/", if it has one.
std::string_view unshared(std::string_view filter);
bool matches(std::string_view filter, std::string_view topic);

// Percent-encoding that leaves only letters, digits and "-_." as they are.
std::string escape(std::string_view text);
std::optional<std::string> unescape(std::string_view text);

// The body with its metadata as a last attribute. Nothing if the body is to go as it is: it is raw
// or no CloudEvent, or the metadata has done its work by now.
std::optional<std::string> with_metadata(const Message& message);
// Undoes that, to the byte.
void take_metadata(Message& message);

}  // namespace pillion::broker::mqtt
