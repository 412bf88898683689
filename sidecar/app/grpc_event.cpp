#include "sidecar/app/grpc_event.h"

#include <fmt/core.h>

#include "cloudevents/utf8.h"

namespace pillion::app {
namespace {

using Kind = delivery::Reply::Kind;

// Protobuf's readers give up at 100 messages deep, and an object is three of them.
constexpr int kMostDepth = 24;

// A protobuf string that is not UTF-8 makes its whole message unreadable.
std::string text_of(json::Value value) {
  std::string text = value.string();
  return is_utf8(text) ? text : to_utf8(text);
}

void write_value(json::Value value, wire::Value& out, int depth);

void write_field(const json::Member& member, wire::Struct& out, int depth) {
  wire::Struct::Field& field = *out.add_fields();
  field.set_name(text_of(member.name));
  write_value(member.value, *field.mutable_value(), depth);
}

void write_value(json::Value value, wire::Value& out, int depth) {
  if (depth == kMostDepth && (value.is(json::Type::kArray) || value.is(json::Type::kObject))) {
    out.set_string_value(to_utf8(value.text()));
    return;
  }
  switch (value.type()) {
    case json::Type::kNull:
      return out.set_null_value(0);
    case json::Type::kBoolean:
      return out.set_bool_value(value.is_true());
    case json::Type::kNumber:
      return out.set_number_value(*value.number());
    case json::Type::kString:
      return out.set_string_value(text_of(value));
    case json::Type::kArray: {
      wire::List& list = *out.mutable_list_value();
      for (const json::Value& item : value.elements())
        write_value(item, *list.add_values(), depth + 1);
      return;
    }
    case json::Type::kObject: {
      wire::Struct& fields = *out.mutable_struct_value();
      for (const json::Member& member : value.members()) write_field(member, fields, depth + 1);
      return;
    }
  }
}

// The single and the bulk form have the same fields under other numbers.
template <class Message>
Status write_attributes(const cloudevents::Event& event, Message& out) {
  std::optional<std::string> payload = event.payload();
  if (!payload) return Error::invalid("its data_base64 is not base64");
  out.set_data(std::move(*payload));
  wire::Struct& extensions = *out.mutable_extensions();
  for (const json::Member& member : event.members()) {
    const json::Value name = member.name;
    if (name.equals("id")) {
      out.set_id(text_of(member.value));
    } else if (name.equals("source")) {
      out.set_source(text_of(member.value));
    } else if (name.equals("type")) {
      out.set_type(text_of(member.value));
    } else if (name.equals("specversion")) {
      out.set_spec_version(text_of(member.value));
    } else if (name.equals("datacontenttype")) {
      out.set_data_content_type(text_of(member.value));
    } else if (!name.equals("data") && !name.equals("data_base64")) {
      write_field(member, extensions, 0);
    }
  }
  return {};
}

}  // namespace

Status write_event(const delivery::Call& call, const delivery::Parcel& parcel,
                   v1::TopicEventRequest& out) {
  out.set_topic(to_utf8(parcel.topic()));
  out.set_pubsub_name(to_utf8(call.pubsub));
  out.set_path(to_utf8(call.route));
  return write_attributes(parcel.event(), out);
}

Status write_entry(const delivery::Parcel& parcel, v1::TopicEventBulkRequest::Entry& out) {
  const broker::Message& message = parcel.message();
  out.set_content_type(to_utf8(message.content_type));
  for (const auto& [key, value] : message.metadata) {
    (*out.mutable_metadata())[to_utf8(key)] = to_utf8(value);
  }
  if (!parcel.raw()) return write_attributes(parcel.event(), *out.mutable_cloud_event());
  out.set_raw(message.body);
  return {};
}

delivery::Reply reply_of(v1::EventStatus status) {
  switch (status) {
    case v1::SUCCESS:
      return {Kind::kSuccess};
    case v1::RETRY:
      return {Kind::kRetry, "the app answered RETRY"};
    case v1::DROP:
      return {Kind::kDrop, "the app answered DROP"};
    default:
      return {Kind::kRetry,
              fmt::format("the app answered with the unknown status {}", static_cast<int>(status))};
  }
}

}  // namespace pillion::app
