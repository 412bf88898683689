#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "components/async/socket.h"
#include "components/async/tls.h"
#include "components/base/duration.h"

namespace pillion::net {

// Whom an HttpClient or a GrpcClient talks to.
struct ClientOptions {
  Address address;
  std::optional<TlsContext> tls;  // for HTTP/2 and gRPC, made with the protocol "h2"
  std::size_t max_response = std::size_t{4} << 20U;  // of a body, or of one gRPC message
  Duration connect_timeout = 5s;
  Duration idle_timeout = 60s;  // closes a connection that nothing uses
};

// Why a call has no answer.
struct TransportError {
  enum class Kind : std::uint8_t {
    // No connection took the request before the deadline. Nothing was sent, except perhaps on a
    // kept connection that turned out to be dead.
    kUnreachable,
    kBroken,   // it was sent, and the reply was cut off, malformed or too large
    kTimeout,  // it was sent, and the deadline passed
  };

  Kind kind = Kind::kBroken;
  std::string message;
};

}  // namespace pillion::net
