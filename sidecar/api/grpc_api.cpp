#include "sidecar/api/grpc_api.h"

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/grpc_methods.h"
#include "sidecar/api/metadata.h"
#include "sidecar/proto/metadata.pb.h"

namespace pillion::api {
namespace {

using net::GrpcCode;
using net::GrpcStatus;

Task<GrpcStatus> describe_sidecar(GrpcExchange& exchange) {
  exchange.response = metadata_as_protobuf(exchange.backend);
  co_return GrpcStatus{};
}

Task<GrpcStatus> set_metadata(GrpcExchange& exchange) {
  dapr::proto::runtime::v1::SetMetadataRequest in;
  if (!in.ParseFromString(exchange.request)) co_return malformed_request();
  const Status set = exchange.backend.set_extended(in.key(), in.value());
  if (!set) co_return GrpcStatus{GrpcCode::kResourceExhausted, set.error().message};
  co_return GrpcStatus{};
}

Task<GrpcStatus> request_shutdown(GrpcExchange& exchange) {
  const std::string_view force = exchange.call.metadata().get("dapr-force-shutdown");
  exchange.backend.shut_down(parse_boolean(force) == true);
  co_return GrpcStatus{};
}

struct Method {
  std::string_view name;
  Task<GrpcStatus> (*handler)(GrpcExchange&);
  std::string_view group;  // for the allow and deny lists

  [[nodiscard]] bool streams() const { return group == "subscribe"; }
};

constexpr std::string_view kService = "/dapr.proto.runtime.v1.Dapr/";
constexpr std::array kMethods{
    Method{"PublishEvent", publish_event, "publish"},
    Method{"BulkPublishEvent", publish_bulk, "publish"},
    Method{"BulkPublishEventAlpha1", publish_bulk, "publish"},
    Method{"SubscribeTopicEventsAlpha1", subscribe, "subscribe"},
    Method{"InvokeService", invoke_service, "invoke"},
    Method{"GetMetadata", describe_sidecar, "metadata"},
    Method{"SetMetadata", set_metadata, "metadata"},
    Method{"Shutdown", request_shutdown, "shutdown"},
};

Result<const Method*, GrpcStatus> admit(const Backend& backend, const net::GrpcCall& call) {
  if (!backend.admits(call.metadata().get("dapr-api-token"))) {
    return GrpcStatus{GrpcCode::kUnauthenticated,
                      "missing or invalid api token in request metadata"};
  }
  const std::string_view path = call.method();
  const std::string_view name = path.starts_with(kService) ? path.substr(kService.size()) : "";
  const auto* method = std::ranges::find(kMethods, name, &Method::name);
  if (method == kMethods.end()) {
    return GrpcStatus{GrpcCode::kUnimplemented, not_supported(path.substr(0, 200))};
  }
  if (!backend.configuration.api.allows(
          {config::Protocol::kGrpc, method->group, name.ends_with("Alpha1") ? "v1alpha1" : "v1"})) {
    return GrpcStatus{GrpcCode::kUnimplemented, "the Configuration does not allow this method"};
  }
  return method;
}

Task<GrpcStatus> answer(GrpcExchange& exchange) {
  const Result<const Method*, GrpcStatus> method = admit(exchange.backend, exchange.call);
  if (!method) co_return method.error();
  if ((*method)->streams()) co_return co_await (*method)->handler(exchange);

  const publish::Caller& caller = exchange.caller;
  if (!caller.baggage.empty()) {
    const Status legal = telemetry::check_baggage(caller.baggage);
    if (!legal) co_return GrpcStatus{GrpcCode::kInvalidArgument, legal.error().message};
  }
  net::GrpcCall::Read read = co_await exchange.call.read();
  if (!read) co_return read.error();
  if (!*read) co_return GrpcStatus{GrpcCode::kInternal, "the call has no request"};
  exchange.request = std::move(**read);
  if (caller.span.context().valid()) {
    exchange.call.response_headers().add_binary("grpc-trace-bin", caller.span.grpc_trace_bin());
  }
  GrpcStatus status = co_await (*method)->handler(exchange);
  if (status.ok()) co_await exchange.call.write(exchange.response);
  co_return status;
}

}  // namespace

Task<GrpcStatus> serve_grpc(Backend& backend, net::GrpcCall& call) {
  const TimePoint start = now();
  const net::Headers& metadata = call.metadata();
  const std::string binary_trace = metadata.find_binary("grpc-trace-bin").value_or("");
  telemetry::Span span = backend.tracer.start_call(
      call.method(), {metadata.get("traceparent"), metadata.get("tracestate"), binary_trace});
  const std::string_view baggage = backend.tracer.enabled() ? metadata.get("baggage") : "";
  const std::string_view test_id = backend.flags.test_mode ? metadata.get("pillion-test-id") : "";
  GrpcExchange exchange{
      backend, call, {config::Protocol::kGrpc, call.method(), span, baggage, test_id}};

  GrpcStatus status = co_await answer(exchange);
  backend.record({.protocol = config::Protocol::kGrpc,
                  .path = call.method(),
                  .code = static_cast<int>(status.code),
                  .elapsed = now() - start,
                  .request_bytes = exchange.request.size(),
                  .response_bytes = exchange.response.size(),
                  .error = status.message,
                  .topic = exchange.topic,
                  .user_agent = metadata.get("user-agent")},
                 span);
  co_return status;
}

}  // namespace pillion::api
