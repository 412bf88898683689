#pragma once

#include <cstddef>
#include <cstdint>

#include "components/base/duration.h"

namespace pillion::net {

// The bounds of an HttpServer or a GrpcServer.
struct ServerLimits {
  std::size_t max_body = std::size_t{4} << 20U;     // of a request, or of one gRPC message
  std::size_t max_header = std::size_t{16} << 10U;  // a request's line and fields together
  std::size_t max_connections = 8192;               // see Seat
  std::uint32_t max_streams = 1024;                 // at once on one HTTP/2 connection

  // For a request's head, then for its body, and for a peer to take an answer. Handlers and the
  // later messages of a gRPC stream may take any time.
  Duration io_timeout = 30s;
  Duration idle_timeout = 3min;  // closes a connection on which no request runs
  Duration linger = 5s;          // how long a refused peer may go on sending
  Duration ping_after = 10s;     // of silence from an HTTP/2 peer
  Duration ping_timeout = 5s;

  bool h2c = true;  // whether an HttpServer also speaks HTTP/2
};

}  // namespace pillion::net
