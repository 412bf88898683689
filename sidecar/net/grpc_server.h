#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "components/async/socket.h"
#include "components/async/task.h"
#include "components/base/result.h"
#include "sidecar/net/grpc.h"
#include "sidecar/net/headers.h"
#include "sidecar/net/server.h"

namespace pillion::net {

// The server's end of one call, unary or streaming. It lasts until its handler's Task ends.
class GrpcCall {
 public:
  // A message; nothing once the client has sent its last; or the status to end the call with.
  using Read = Result<std::optional<std::string>, GrpcStatus>;

  virtual ~GrpcCall() = default;

  // "/package.Service/Method"
  [[nodiscard]] virtual std::string_view method() const = 0;
  [[nodiscard]] virtual const Headers& metadata() const = 0;

  // Requires: no other read() is pending.
  virtual Task<Read> read() = 0;

  // Queues a whole message, first waiting while the client is far behind. Any number of
  // coroutines may write at once; a cancelled write sends nothing.
  virtual Task<> write(std::string_view message) = 0;

  // Sent by send_headers(), the first write() or the end of the call, whichever comes first.
  // Here and in trailers(), a field that gRPC does not allow is left out.
  virtual Headers& response_headers() = 0;
  virtual void send_headers() = 0;
  virtual Headers& trailers() = 0;
};

// The Task is cancelled when the client resets the call or leaves, or when its deadline passes.
using GrpcHandler = std::function<Task<GrpcStatus>(GrpcCall&)>;

class Acceptor;

// Serves gRPC without TLS; messages are bytes. Destroying it cancels every call.
class GrpcServer {
 public:
  GrpcServer(const ServerLimits& limits, GrpcHandler handler);
  ~GrpcServer();

  // Accepts in the background, from any number of listeners.
  void serve(Listener listener);

  // Stops accepting, sends GOAWAY and waits for running calls; cancels those that are left at
  // `deadline`. Do not await it in a handler.
  Task<> drain(TimePoint deadline);

 private:
  std::unique_ptr<Acceptor> acceptor_;
};

}  // namespace pillion::net
