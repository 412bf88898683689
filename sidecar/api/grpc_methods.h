#pragma once

#include <string>

#include "sidecar/api/backend.h"
#include "sidecar/net/grpc_server.h"

// The handlers of the gRPC API. Each translates, and leaves the decisions to the layers below.
namespace pillion::api {

struct GrpcExchange {
  Backend& backend;
  net::GrpcCall& call;
  publish::Caller caller;
  std::string request;   // of a unary method
  std::string response;  // of a unary method; sent if the status is OK
  std::string topic;     // set by a handler that publishes, for the span
};

inline net::GrpcStatus malformed_request() {
  return {net::GrpcCode::kInternal, "the request is malformed, or a string in it is not UTF-8"};
}

Task<net::GrpcStatus> publish_event(GrpcExchange& exchange);
Task<net::GrpcStatus> publish_bulk(GrpcExchange& exchange);
Task<net::GrpcStatus> invoke_service(GrpcExchange& exchange);
Task<net::GrpcStatus> subscribe(GrpcExchange& exchange);

}  // namespace pillion::api
