#include "sidecar/app/http_event.h"

#include <fmt/core.h>

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/encoding.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "components/base/log.h"
#include "sidecar/app/answer.h"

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

// Dapr takes a 2xx with any body but a JSON object for a success. An app that writes its status
// wrongly does so for every message, so one warning is enough.
void warn_of_unread_status(std::string_view route, std::string_view text,
                           const json::Parsed& body) {
  static bool warned = false;
  if (warned || body.value.is(json::Type::kObject)) return;
  for (const std::string_view status : {"RETRY", "DROP", "DEAD_LETTER", "STOP_CONSUMER"}) {
    if (text.find(status) == std::string_view::npos) continue;
    log::warn(
        R"(an answer from {0} has the word {1}, but counts as a success: write {{"status": "{1}"}} ({2}))",
        route, status, body ? "it is not a JSON object" : body.error());
    warned = true;
    return;
  }
}

// An event taken apart, as in the binary mode of CloudEvents.
struct Bare {
  std::string data;
  std::string content_type;
  Metadata attributes;  // as "ce-<name>"

  static Result<Bare> of(const cloudevents::Event& event) {
    std::optional<std::string> payload = event.payload();
    if (!payload) return Error::invalid("its data_base64 is not base64");
    Bare bare{std::move(*payload), event.attribute("datacontenttype")};
    if (bare.content_type.empty()) {
      const auto data = event.find("data");
      bare.content_type =
          !data ? cloudevents::kBinaryType
                : (data->is(json::Type::kString) ? "text/plain" : cloudevents::kJsonType);
    }
    for (const auto& [key, value] : event.members()) {
      const std::string name = key.string();
      if (name == "data" || name == "data_base64" || name == "datacontenttype") continue;
      if (value.is(json::Type::kNull) || value.equals("")) continue;
      bare.attributes["ce-" + name] = value.is(json::Type::kString) ? value.string() : value.text();
    }
    return bare;
  }
};

void write_bare_entry(json::Writer& writer, Bare bare, const Metadata& metadata) {
  const cloudevents::Media media = cloudevents::media_of(bare.content_type);
  const json::Parsed parsed =
      media == cloudevents::Media::kJson ? json::parse(bare.data) : json::parse("");
  if (parsed) {
    writer.raw(parsed.value.text());
  } else if (media == cloudevents::Media::kText && is_utf8(bare.data)) {
    writer.string(bare.data);
  } else {
    writer.string(base64::encode(bare.data));
    bare.attributes["ce-datacontenttype"] =
        std::exchange(bare.content_type, cloudevents::kBinaryType);
  }
  bare.attributes.insert(metadata.begin(), metadata.end());
  writer.member("contentType", bare.content_type).name("metadata").object(bare.attributes);
}

void write_entry(json::Writer& writer, const delivery::Parcel& parcel) {
  const broker::Message& message = parcel.message();
  std::string_view content_type = parcel.raw() ? cloudevents::kBinaryType : cloudevents::kEventType;
  if (parcel.raw() && !message.content_type.empty()) content_type = message.content_type;
  if (parcel.raw()) {
    writer.string(base64::encode(message.body));
  } else {
    writer.raw(parcel.event().document().text());
  }
  writer.member("contentType", content_type).name("metadata").object(message.metadata);
}

}  // namespace

Result<std::string> write_bare(const delivery::Parcel& parcel, net::Headers& headers) {
  Result<Bare> bare = Bare::of(parcel.event());
  if (!bare) return bare.error();
  if (!headers.add("Content-Type", bare->content_type)) {
    headers.add("Content-Type", cloudevents::kBinaryType);
  }
  for (const auto& [name, value] : bare->attributes) {
    headers.remove(name);
    headers.add(name, net::percent_encode(value));
  }
  return std::move(bare->data);
}

Reply read_reply(const delivery::Call& call, const net::Response& response) {
  Answer answer;
  if (!response.body.empty()) {
    std::string room;
    const std::string_view text = from_any_unicode(response.body, room);
    const json::Parsed body = json::parse_first(text);
    answer.read(body.value);
    if (succeeded(response) && call.auto_ack) warn_of_unread_status(call.route, text, body);
  }
  if (!succeeded(response)) answer.forget_status();
  answer.read(response.headers);
  if (!succeeded(response)) return answer.reply(reply_of_failure(response));
  if (call.auto_ack) return answer.reply({Kind::kSuccess});
  return answer.reply({Kind::kRetry, "the app gave no status, and pillion.autoAck is false"});
}

std::string write_bulk(const delivery::Call& call, BulkEntries& entries) {
  constexpr std::size_t kUsualOverhead = 256;
  std::size_t size = kUsualOverhead;
  for (const delivery::Parcel* parcel : call.parcels)
    size += parcel->body().size() + kUsualOverhead;
  std::string body;
  body.reserve(size);
  json::Writer writer(body);
  writer.begin_object().name("entries").begin_array();
  for (std::size_t i = 0; i < call.parcels.size(); ++i) {
    const delivery::Parcel& parcel = *call.parcels[i];
    const std::string id = entries.entry_id(i);
    Result<Bare> bare = call.raw_body ? Bare::of(parcel.event()) : Bare();
    if (!bare) {
      entries.answer(id, {Kind::kUndeliverable, bare.error().message});
      continue;
    }
    writer.begin_object().member("entryId", id).name("event");
    if (call.raw_body) {
      write_bare_entry(writer, std::move(*bare), parcel.message().metadata);
    } else {
      write_entry(writer, parcel);
    }
    writer.end_object();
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
  if (!succeeded(response) || response.headers.find("pillion-status")) {
    return call.all(read_reply(call, response));
  }
  std::string room;
  const json::Value body = json::parse_first(from_any_unicode(response.body, room)).value;
  for (const json::Value& entry : body.field("statuses").elements()) {
    Answer answer;
    answer.read(entry);
    answer.read(response.headers);
    entries.answer(entry.field("entryId").string(), answer.reply(BulkEntries::unanswered()));
  }
  return entries.take_replies();
}

}  // namespace pillion::app
