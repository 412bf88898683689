#include <array>

#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/grpc_methods.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/invoke/invoker.h"
#include "sidecar/net/url.h"
#include "sidecar/proto/invoke.pb.h"

// Service invocation over both protocols. The callee always gets HTTP.
namespace pillion::api {
namespace {

namespace v1 = dapr::proto::runtime::v1;
using net::GrpcCode;

int http_status_of(const invoke::Failure& failure) {
  if (failure.kind == invoke::Failure::Kind::kBadRequest) return 400;
  return failure.kind == invoke::Failure::Kind::kForbidden ? 403 : 500;
}

GrpcCode grpc_code_of(int status) {
  constexpr std::array<std::pair<int, GrpcCode>, 11> kCodes{{{400, GrpcCode::kInvalidArgument},
                                                             {401, GrpcCode::kUnauthenticated},
                                                             {403, GrpcCode::kPermissionDenied},
                                                             {404, GrpcCode::kNotFound},
                                                             {408, GrpcCode::kCancelled},
                                                             {409, GrpcCode::kAlreadyExists},
                                                             {429, GrpcCode::kResourceExhausted},
                                                             {500, GrpcCode::kInternal},
                                                             {501, GrpcCode::kUnimplemented},
                                                             {503, GrpcCode::kUnavailable},
                                                             {504, GrpcCode::kDeadlineExceeded}}};
  for (const auto& [http, grpc] : kCodes) {
    if (http == status) return grpc;
  }
  return status / 100 == 2 ? GrpcCode::kOk : GrpcCode::kUnknown;
}

void continue_trace(const telemetry::Span& span, net::Headers& headers) {
  if (!span.context().valid()) return;
  headers.remove("traceparent");
  headers.add("traceparent", span.traceparent());
}

// What gRPC says of itself means nothing on the other side, and the other way round.
void copy_headers(const net::Headers& from, net::Headers& to) {
  for (const auto& [name, value] : from) {
    const std::string lower = to_lower(name);
    if (lower != "content-type" && !lower.starts_with("grpc-") && !lower.ends_with("-bin")) {
      to.add(lower, value);
    }
  }
}

}  // namespace

Task<net::Response> invoke_method(HttpCall& call) {
  constexpr std::string_view kMethod = "/method/";
  const net::Request& request = call.request;
  invoke::Invocation invocation{.app = request.headers.get("dapr-app-id"),
                                .verb = request.method,
                                .method = call.caller.path.substr(1),
                                .query = call.query,
                                .headers = request.headers,
                                .body = request.body};
  if (const std::size_t at = call.rest.find(kMethod); at != std::string_view::npos) {
    invocation.app = call.rest.substr(0, at);
    invocation.method = call.rest.substr(at + kMethod.size());
  }
  if (invocation.app.empty()) {
    co_return error_response(404, "ERR_DIRECT_INVOKE",
                             "the path is /v1.0/invoke/{app}/method/{path}");
  }
  if (request.body_too_large) {
    co_return error_response(413, "ERR_DIRECT_INVOKE", "the body is larger than --max-body-size");
  }
  continue_trace(call.caller.span, invocation.headers);
  invoke::Answer answer = co_await call.backend.invoker.invoke(std::move(invocation));
  if (!answer) {
    co_return error_response(http_status_of(answer.error()), "ERR_DIRECT_INVOKE",
                             answer.error().message);
  }
  for (const char* ours : {"traceparent", "tracestate", "baggage"}) answer->headers.remove(ours);
  co_return std::move(*answer);
}

Task<net::GrpcStatus> invoke_service(GrpcExchange& exchange) {
  constexpr std::array<std::string_view, 10> kVerbs{
      "POST", "GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"};
  v1::InvokeServiceRequest in;
  if (!in.ParseFromString(exchange.request)) co_return malformed_request();
  const v1::InvokeServiceRequest::Call& message = in.message();
  const auto verb = static_cast<std::size_t>(message.http_extension().verb());
  if (verb >= kVerbs.size())
    co_return net::GrpcStatus{GrpcCode::kInvalidArgument, "unknown HTTP verb"};
  const std::string written = net::escape_target(message.method());
  const net::Target target = net::split_target(written);
  const std::string path = net::clean_path(target.path);
  const std::string& query = message.http_extension().querystring();

  invoke::Invocation invocation{.app = in.id(),
                                .verb = kVerbs[verb],
                                .method = std::string_view(path).substr(1),
                                .query = query.empty() ? target.query : query,
                                .body = message.data().value()};
  copy_headers(exchange.call.metadata(), invocation.headers);
  if (!message.content_type().empty())
    invocation.headers.add("Content-Type", message.content_type());
  continue_trace(exchange.caller.span, invocation.headers);
  invoke::Answer answer = co_await exchange.backend.invoker.invoke(std::move(invocation));
  if (!answer) {
    co_return net::GrpcStatus{grpc_code_of(http_status_of(answer.error())), answer.error().message};
  }

  copy_headers(answer->headers, exchange.call.response_headers());
  exchange.call.response_headers().add("dapr-http-status", std::to_string(answer->status));
  if (const GrpcCode code = grpc_code_of(answer->status); code != GrpcCode::kOk) {
    co_return net::GrpcStatus{code, fmt::format("{}: {}", net::reason_phrase(answer->status),
                                                to_utf8(answer->body.substr(0, 1000)))};
  }
  v1::InvokeResponse out;
  out.mutable_data()->set_value(std::move(answer->body));
  out.set_content_type(to_utf8(answer->headers.get("Content-Type")));
  exchange.response = out.SerializeAsString();
  co_return net::GrpcStatus{};
}

}  // namespace pillion::api
