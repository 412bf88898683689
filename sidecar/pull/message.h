#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "components/ledger/ledger.h"
#include "sidecar/delivery/parcel.h"

// The pull API's view of a message, and the CloudEvent that carries it.
namespace pillion::pull {

struct Property {
  std::string name;
  std::string value;  // as JSON, so that it keeps its type
};

struct Message {
  std::string content;
  std::vector<Property> context;
  std::string id;
  std::string label;
  // Of one that is received.
  ledger::Sequence sequence = 0;
  int deliveries = 0;
};

// Each property becomes an attribute. One whose name the envelope needs goes in `pillioncontext`.
std::string to_event(const Message& message, std::string_view app_id);
Result<Message> from_event(const cloudevents::Event& event);

// Of any message on the topic: what is no CloudEvent is all content.
Result<Message> to_message(const delivery::Parcel& parcel);

}  // namespace pillion::pull
