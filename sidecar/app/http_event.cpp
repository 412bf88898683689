#include "sidecar/app/http_event.h"

#include <fmt/core.h>

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/json_writer.h"

namespace pillion::app {
namespace {

using delivery::Reply;
using Kind = Reply::Kind;

bool succeeded(const net::Response& response) { return response.status / 100 == 2; }

Reply reply_of_failure(const net::Response& response) {
  return {
      response.status == 404 ? Kind::kDrop : Kind::kRetry,
      fmt::format("the app answered {} {}", response.status, net::reason_phrase(response.status)),
      {.http = response.status}};
}

Reply reply_of_status(const std::string& status) {
  if (status == "SUCCESS") return {Kind::kSuccess};
  if (status == "RETRY") return {Kind::kRetry, "the app answered RETRY"};
  if (status == "DROP") return {Kind::kDrop, "the app answered DROP"};
  return {Kind::kRetry, fmt::format("the app answered with the unknown status \"{:.40}\"", status)};
}

void write_entry(json::Writer& writer, const delivery::Parcel& parcel, std::string_view id) {
  const broker::Message& message = parcel.message();
  std::string_view content_type = parcel.raw() ? cloudevents::kBinaryType : cloudevents::kEventType;
  if (parcel.raw() && !message.content_type.empty()) content_type = message.content_type;
  writer.begin_object().member("entryId", id).name("event");
  if (parcel.raw()) {
    writer.string(base64::encode(message.body));
  } else {
    writer.raw(parcel.event().document().text());
  }
  writer.member("contentType", content_type).name("metadata").object(message.metadata).end_object();
}

}  // namespace

Reply read_reply(const net::Response& response) {
  if (!succeeded(response)) return reply_of_failure(response);
  if (response.body.empty()) return {Kind::kSuccess};
  const std::string status = json::parse_first(response.body).value.field("status").string();
  return status.empty() ? Reply{Kind::kSuccess} : reply_of_status(status);
}

std::string write_bulk(const delivery::Call& call, const BulkEntries& entries) {
  std::string body;
  json::Writer writer(body);
  writer.begin_object().name("entries").begin_array();
  for (std::size_t i = 0; i < call.parcels.size(); ++i) {
    write_entry(writer, *call.parcels[i], entries.entry_id(i));
  }
  writer.end_array().member("id", entries.batch_id());
  writer.name("metadata").begin_object().member("pubsubName", call.pubsub).end_object();
  writer.member("pubsubname", call.pubsub)
      .member("topic", call.parcels.front()->topic())
      .member("type", kBulkEventType)
      .end_object();
  return body;
}

std::vector<Reply> read_bulk_reply(const delivery::Call& call, BulkEntries& entries,
                                   const net::Response& response) {
  if (!succeeded(response)) return call.all(reply_of_failure(response));
  const json::Value statuses = json::parse_first(response.body).value.field("statuses");
  for (const json::Value& entry : statuses.elements()) {
    entries.answer(entry.field("entryId").string(),
                   reply_of_status(entry.field("status").string()));
  }
  return entries.take_replies();
}

}  // namespace pillion::app
