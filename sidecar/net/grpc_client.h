#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "components/async/task.h"
#include "components/base/result.h"
#include "sidecar/net/client.h"
#include "sidecar/net/grpc.h"
#include "sidecar/net/headers.h"

namespace pillion::net {

struct GrpcReply {
  GrpcStatus status;
  std::string message;  // when the status is OK
  Headers metadata;     // headers, then trailers
};

using GrpcResult = Result<GrpcReply, TransportError>;

// The client's end of a streaming call. Destroying it cancels the call, unless that has ended.
class GrpcStream {
 public:
  // A message; or nothing once the call has ended, with status().
  using Read = Result<std::optional<std::string>, TransportError>;

  virtual ~GrpcStream() = default;

  // After kTimeout the call goes on. Requires: no other read() is pending.
  virtual Task<Read> read(TimePoint deadline) = 0;

  // Queues a whole message, first waiting while the server is far behind. False when the call is
  // over, and read() tells why. Any number of coroutines may write at once.
  virtual Task<bool> write(std::string_view message) = 0;
  virtual void end_writes() = 0;

  [[nodiscard]] virtual const GrpcStatus& status() const = 0;
  // The headers, then the trailers, that have come so far.
  [[nodiscard]] virtual const Headers& metadata() const = 0;
};

class Http2Channel;

// Calls one server over one connection, made when it is needed, from any number of coroutines at
// once. It must outlive their Tasks and its streams. A method is "/package.Service/Method".
// Metadata that gRPC does not allow is left out.
class GrpcClient {
 public:
  using Opened = Result<std::unique_ptr<GrpcStream>, TransportError>;

  explicit GrpcClient(ClientOptions options);
  ~GrpcClient();

  // A call that the server refused unseen, or that was lost unanswered with a kept connection, is
  // sent again. Cancelling resets the call.
  Task<GrpcResult> unary(std::string_view method, const Headers& metadata, std::string_view message,
                         TimePoint deadline);

  // Starts a streaming call. `deadline` bounds the start alone.
  Task<Opened> open(std::string_view method, const Headers& metadata, TimePoint deadline);

  // Makes sure that there is a connection, and keeps it for the next call.
  Task<Status> reach();

 private:
  std::unique_ptr<Http2Channel> channel_;
};

}  // namespace pillion::net
