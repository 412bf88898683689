#include "sidecar/api/errors.h"

#include "cloudevents/content_type.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "sidecar/proto/well_known.pb.h"

namespace pillion::api {
namespace {

using net::GrpcCode;
using Kind = publish::Refusal::Kind;

constexpr std::string_view kResourceInfo = "type.googleapis.com/google.rpc.ResourceInfo";
constexpr std::string_view kErrorInfo = "type.googleapis.com/google.rpc.ErrorInfo";

struct Codes {
  int http;
  GrpcCode grpc;
  std::string_view error_code;
  std::string_view reason;
};

Codes codes_of(Kind kind) {
  constexpr GrpcCode kInvalid = GrpcCode::kInvalidArgument;
  switch (kind) {
    case Kind::kNoPubsubName:
      return {404, kInvalid, "ERR_PUBSUB_EMPTY", "DAPR_PUBSUB_NAME_EMPTY"};
    case Kind::kNoTopic:
      return {404, kInvalid, "ERR_TOPIC_NAME_EMPTY", "DAPR_PUBSUB_TOPIC_NAME_EMPTY"};
    case Kind::kUnknownPubsub:
      return {404, kInvalid, "ERR_PUBSUB_NOT_FOUND", "DAPR_PUBSUB_NOT_FOUND"};
    case Kind::kBadMetadata:
      return {400, kInvalid, "ERR_PUBSUB_REQUEST_METADATA", "DAPR_PUBSUB_METADATA_DESERIALIZATION"};
    case Kind::kBadEvent:
      return {500, kInvalid, "ERR_PUBSUB_CLOUD_EVENTS_SER", "DAPR_PUBSUB_CLOUD_EVENT_CREATION"};
    case Kind::kBadData:
      return {400, kInvalid, "ERR_PUBSUB_SCHEMA", "DAPR_PUBSUB_SCHEMA"};
    case Kind::kForbidden:
      return {403, GrpcCode::kPermissionDenied, "ERR_PUBSUB_FORBIDDEN", "DAPR_PUBSUB_FORBIDDEN"};
    case Kind::kUnreadableEntries:
      return {400, kInvalid, "ERR_PUBSUB_EVENTS_SER", "DAPR_PUBSUB_UNMARSHAL_EVENTS"};
    case Kind::kMistypedEntry:
      return {400, kInvalid, "ERR_PUBSUB_EVENTS_SER", "DAPR_PUBSUB_MARSHAL_ENVELOPE"};
    case Kind::kBadEntryId:
      return {400, kInvalid, "ERR_PUBSUB_EVENTS_SER", "DAPR_PUBSUB_MARSHAL_EVENTS"};
    case Kind::kBrokerFailure:
      break;
  }
  return {500, GrpcCode::kInternal, "ERR_PUBSUB_PUBLISH_MESSAGE", "DAPR_PUBSUB_PUBLISH_MESSAGE"};
}

bool names_a_resource(const publish::Refusal& refusal) {
  return refusal.kind != Kind::kUnknownPubsub;
}

net::Response typed_response(int status, std::string_view content_type, std::string body) {
  net::Response response{.status = status, .body = std::move(body)};
  response.headers.add("Content-Type", content_type);
  return response;
}

void add_detail(wire::Status& status, std::string_view type,
                const google::protobuf::MessageLite& detail) {
  wire::Any& any = *status.add_details();
  any.set_type_url(std::string(type));
  any.set_value(detail.SerializeAsString());
}

}  // namespace

net::Response json_response(int status, std::string body) {
  return typed_response(status, cloudevents::kJsonType, std::move(body));
}

net::Response text_response(int status, std::string body) {
  net::Response response = typed_response(status, "text/plain; charset=utf-8", std::move(body));
  response.headers.add("X-Content-Type-Options", "nosniff");
  return response;
}

net::Response error_response(int status, std::string_view code, std::string_view message) {
  std::string body;
  json::Writer(body)
      .begin_object()
      .member("errorCode", code)
      .member("message", message)
      .end_object();
  return json_response(status, std::move(body));
}

net::Response failure_response(const Error& error) {
  if (error.retryable()) return error_response(503, "ERR_PILLION_UNAVAILABLE", error.message);
  return error_response(400, "ERR_MALFORMED_REQUEST", error.message);
}

net::Response to_http(const publish::Refusal& refusal, telemetry::Metrics& metrics) {
  const Codes codes = codes_of(refusal.kind);
  metrics.api_error(codes.reason, "pubsub");
  std::string body;
  json::Writer writer(body);
  writer.begin_object().member("errorCode", codes.error_code).member("message", refusal.message);
  writer.name("details").begin_array();
  if (names_a_resource(refusal)) {
    writer.begin_object()
        .member("@type", kResourceInfo)
        .member("description", refusal.message)
        .member("owner", "")
        .member("resource_name", refusal.pubsub)
        .member("resource_type", "pubsub")
        .end_object();
  }
  writer.begin_object().member("@type", kErrorInfo).member("domain", "dapr.io");
  writer.name("metadata").object(refusal.details).member("reason", codes.reason).end_object();
  writer.end_array().end_object();
  return json_response(codes.http, std::move(body));
}

net::GrpcStatus to_grpc(const publish::Refusal& refusal, telemetry::Metrics& metrics) {
  // All of this travels in trailers, of which a client may take no more than 8 KiB.
  constexpr std::size_t kLongestText = 600;
  constexpr std::size_t kMostDetails = 1200;
  const Codes codes = codes_of(refusal.kind);
  metrics.api_error(codes.reason, "pubsub");
  const auto brief = [](std::string_view text) { return to_utf8(text.substr(0, kLongestText)); };
  wire::Status status;
  status.set_code(static_cast<int>(codes.grpc));
  status.set_message(brief(refusal.message));
  if (names_a_resource(refusal)) {
    wire::ResourceInfo resource;
    resource.set_resource_type("pubsub");
    resource.set_resource_name(brief(refusal.pubsub));
    resource.set_description(status.message());
    add_detail(status, kResourceInfo, resource);
  }
  wire::ErrorInfo error;
  error.set_reason(std::string(codes.reason));
  error.set_domain("dapr.io");
  for (const auto& [key, value] : refusal.details) {
    if (error.ByteSizeLong() < kMostDetails) (*error.mutable_metadata())[brief(key)] = brief(value);
  }
  add_detail(status, kErrorInfo, error);
  return {codes.grpc, status.message(), status.SerializeAsString()};
}

std::string not_supported(std::string_view what) {
  return fmt::format("{} is not supported by pillion, which does publish and subscribe only", what);
}

}  // namespace pillion::api
