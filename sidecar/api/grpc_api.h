#pragma once

#include "sidecar/api/backend.h"
#include "sidecar/net/grpc_server.h"

namespace pillion::api {

// Dapr's gRPC API.
Task<net::GrpcStatus> serve_grpc(Backend& backend, net::GrpcCall& call);

}  // namespace pillion::api
