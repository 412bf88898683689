#pragma once

#include "sidecar/api/backend.h"
#include "sidecar/net/http.h"

namespace pillion::api {

// Dapr's HTTP API.
Task<net::Response> serve_http(Backend& backend, net::Request& request);

// The public port: health and metadata, read-only and with no token.
Task<net::Response> serve_public(Backend& backend, net::Request& request);

// The metrics port, on any path.
Task<net::Response> serve_metrics(Backend& backend, net::Request& request);

}  // namespace pillion::api
