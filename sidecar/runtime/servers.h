#pragma once

#include "sidecar/api/backend.h"
#include "sidecar/net/grpc_server.h"
#include "sidecar/net/http_server.h"

namespace pillion::runtime {

// The sidecar's ports: both APIs, the public one and the one for metrics.
class Servers {
 public:
  explicit Servers(api::Backend& backend);

  Status listen();
  // One of those on which the HTTP API listens.
  [[nodiscard]] const Address& http_address() const { return http_address_; }

  Task<> drain(TimePoint deadline);

 private:
  api::Backend& backend_;
  Address http_address_;
  net::HttpServer http_;
  net::GrpcServer grpc_;
  net::HttpServer public_;
  net::HttpServer metrics_;
};

}  // namespace pillion::runtime
