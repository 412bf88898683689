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
  Task<> drain(TimePoint deadline);

 private:
  api::Backend& backend_;
  net::HttpServer http_;
  net::GrpcServer grpc_;
  net::HttpServer public_;
  net::HttpServer metrics_;
};

}  // namespace pillion::runtime
