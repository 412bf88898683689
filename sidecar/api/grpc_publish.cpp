#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include "cloudevents/utf8.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/grpc_methods.h"
#include "sidecar/proto/events.pb.h"

namespace pillion::api {
namespace {

namespace v1 = dapr::proto::runtime::v1;

template <class Message>
Metadata metadata_of(const Message& message) {
  return {message.metadata().begin(), message.metadata().end()};
}

// An entry can be two bytes on the wire, and a hundred times that once it is parsed.
std::size_t count_entries(std::string_view request) {
  using Wire = google::protobuf::internal::WireFormatLite;
  google::protobuf::io::CodedInputStream in(reinterpret_cast<const std::uint8_t*>(request.data()),
                                            static_cast<int>(request.size()));
  std::size_t count = 0;
  for (std::uint32_t tag = in.ReadTag(); tag != 0 && Wire::SkipField(&in, tag);
       tag = in.ReadTag()) {
    if (Wire::GetTagFieldNumber(tag) == v1::BulkPublishRequest::kEntriesFieldNumber) ++count;
  }
  return count;
}

net::GrpcStatus failure(const GrpcExchange& exchange, const publish::Request& request,
                        const Status& status) {
  return to_grpc(
      publish::Refusal::broker_failure(request.pubsub, request.topic, status.error().message),
      exchange.backend.metrics);
}

}  // namespace

Task<net::GrpcStatus> publish_event(GrpcExchange& exchange) {
  v1::PublishEventRequest in;
  if (!in.ParseFromString(exchange.request)) co_return malformed_request();
  exchange.topic = in.topic();
  const publish::Entry entry{.payload = in.data(), .content_type = in.data_content_type()};
  const publish::Request request{exchange.caller, in.pubsub_name(), in.topic(), metadata_of(in),
                                 std::span(&entry, 1)};
  const publish::Outcome outcome = co_await exchange.backend.publisher.publish(request);
  if (!outcome) co_return to_grpc(outcome.error(), exchange.backend.metrics);

  const publish::Receipt& receipt = outcome->front();
  if (!receipt.status) co_return failure(exchange, request, receipt.status);
  add_message_id(exchange.call.response_headers(), receipt.id);
  co_return net::GrpcStatus{};
}

Task<net::GrpcStatus> publish_bulk(GrpcExchange& exchange) {
  if (auto refusal = exchange.backend.publisher.too_many(count_entries(exchange.request))) {
    co_return net::GrpcStatus{net::GrpcCode::kInvalidArgument, std::move(*refusal)};
  }
  v1::BulkPublishRequest in;
  if (!in.ParseFromString(exchange.request)) co_return malformed_request();
  exchange.topic = in.topic();
  std::vector<publish::Entry> entries;
  for (const v1::BulkPublishRequest::Entry& entry : in.entries()) {
    entries.push_back({entry.entry_id(), entry.event(), entry.content_type(), metadata_of(entry)});
  }
  const publish::Request request{exchange.caller, in.pubsub_name(), in.topic(),
                                 metadata_of(in), entries,          true};
  const publish::Outcome outcome = co_await exchange.backend.publisher.publish(request);
  if (!outcome) co_return to_grpc(outcome.error(), exchange.backend.metrics);

  v1::BulkPublishResponse out;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    const Status& status = (*outcome)[i].status;
    if (status) continue;
    v1::BulkPublishResponse::FailedEntry& failed = *out.add_failed_entries();
    failed.set_entry_id(std::string(entries[i].id));
    failed.set_error(to_utf8(status.error().message));
  }
  // An error status carries no response. daprd gives one for any failure, so that its callers
  // cannot tell which entries are published.
  if (!entries.empty() && out.failed_entries_size() == std::ssize(entries)) {
    co_return failure(exchange, request, outcome->front().status);
  }
  exchange.response = out.SerializeAsString();
  co_return net::GrpcStatus{};
}

}  // namespace pillion::api
