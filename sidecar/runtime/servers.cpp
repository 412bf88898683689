#include "sidecar/runtime/servers.h"

#include "components/base/log.h"
#include "sidecar/api/grpc_api.h"
#include "sidecar/api/http_api.h"

namespace pillion::runtime {
namespace {

net::ServerLimits limits_of(const api::Backend& backend) {
  // Go's server reads 4 KiB beyond its limit, so daprd's callers are used to that much more.
  constexpr std::size_t kHeaderSlack = 4096;
  return {.max_body = backend.flags.max_body_size,
          .max_header = backend.flags.read_buffer_size + kHeaderSlack,
          .h2c = backend.environment.h2c};
}

net::ServerLimits grpc_limits_of(const api::Backend& backend) {
  net::ServerLimits limits = limits_of(backend);
  limits.max_header = std::max(limits.max_header, net::ServerLimits().max_header);
  return limits;
}

// These two face the network, and take no body.
constexpr net::ServerLimits kReadOnlyLimits{.max_body = 1024, .max_connections = 256};

std::vector<Address> api_addresses(const config::Flags& flags, std::string_view protocol,
                                   std::uint16_t port) {
  if (!flags.socket_folder.empty()) {
    return {
        {.path = fmt::format("{}/dapr-{}-{}.socket", flags.socket_folder, flags.app_id, protocol)}};
  }
  std::vector<Address> addresses;
  addresses.reserve(flags.listen_addresses.size());
  for (const std::string& host : flags.listen_addresses) addresses.push_back({host, port});
  return addresses;
}

// A machine may lack an address, such as ::1. But if another process has the port on one of them,
// some of the app's calls would reach that process.
template <class Server>
Status serve_on(Server& server, std::string_view what, std::vector<Address> addresses,
                Address* first = nullptr) {
  Status status = Error::invalid("there is no address to listen on");
  std::uint16_t port = 0;
  for (Address& address : addresses) {
    if (address.port == 0) address.port = port;
    Result<Listener> listener = Listener::open(address);
    if (listener) {
      if (first != nullptr && !status) *first = listener->address();
      port = listener->address().port;
      log::info("{} listens on {}", what, listener->address().text());
      server.serve(std::move(*listener));
      status = {};
    } else if (!status) {
      status = listener.error().in(std::string(what));
      if (status.error().message.ends_with("in use")) break;
    }
  }
  return status;
}

}  // namespace

Servers::Servers(api::Backend& backend)
    : backend_(backend),
      http_(limits_of(backend), std::bind_front(api::serve_http, std::ref(backend))),
      grpc_(grpc_limits_of(backend), std::bind_front(api::serve_grpc, std::ref(backend))),
      public_(kReadOnlyLimits, std::bind_front(api::serve_public, std::ref(backend))),
      metrics_(kReadOnlyLimits, std::bind_front(api::serve_metrics, std::ref(backend))) {}

Status Servers::listen() {
  const config::Flags& flags = backend_.flags;
  Status status = serve_on(grpc_, "the gRPC API (--dapr-grpc-port)",
                           api_addresses(flags, "grpc", flags.grpc_port));
  if (status) {
    status = serve_on(http_, "the HTTP API (--dapr-http-port)",
                      api_addresses(flags, "http", flags.http_port), &http_address_);
  }
  if (status && flags.public_port) {
    status = serve_on(public_, "the public API (--dapr-public-port)",
                      {{flags.public_address, *flags.public_port}});
  }
  if (status && flags.metrics && backend_.configuration.metrics.enabled) {
    status = serve_on(metrics_, "the metrics page (--metrics-port)",
                      {{flags.metrics_address, flags.metrics_port}});
  }
  return status;
}

Task<> Servers::drain(TimePoint deadline) {
  Scope draining;
  draining.spawn(http_.drain(deadline));
  draining.spawn(grpc_.drain(deadline));
  co_await draining.join();
}

}  // namespace pillion::runtime
