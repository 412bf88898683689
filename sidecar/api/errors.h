#pragma once

#include <string>
#include <string_view>

#include "components/base/result.h"
#include "sidecar/net/grpc.h"
#include "sidecar/net/http.h"
#include "sidecar/publish/refusal.h"
#include "sidecar/telemetry/metrics.h"

// Dapr's error model, over HTTP and over gRPC.
namespace pillion::api {

net::Response json_response(int status, std::string body);
net::Response text_response(int status, std::string body);
net::Response error_response(int status, std::string_view code, std::string_view message);
// For pillion's own routes: 503 if trying again may help, else 400.
net::Response failure_response(const Error& error);

// Both count the refusal in `metrics`.
net::Response to_http(const publish::Refusal& refusal, telemetry::Metrics& metrics);
net::GrpcStatus to_grpc(const publish::Refusal& refusal, telemetry::Metrics& metrics);

// For the rest of Dapr, such as "the state API".
std::string not_supported(std::string_view what);

}  // namespace pillion::api
