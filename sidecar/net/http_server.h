#pragma once

#include <functional>
#include <memory>

#include "components/async/socket.h"
#include "components/async/task.h"
#include "sidecar/net/http.h"
#include "sidecar/net/server.h"

namespace pillion::net {

// The Request lasts until the Task ends, and its parts may be moved from. A body over the limit
// is not read: the handler is called at once with `body_too_large`. The Task is cancelled when an
// HTTP/2 peer leaves; on HTTP/1.1 it runs to its end.
using HttpHandler = std::function<Task<Response>(Request&)>;

// For a handler that waits long: ends when an HTTP/1.1 peer closes its side of the connection.
Task<> until_hung_up(const Request& request);

class Acceptor;

// Serves HTTP/1.1 and, on the same port, HTTP/2 without TLS. Destroying it cancels every request.
class HttpServer {
 public:
  HttpServer(const ServerLimits& limits, HttpHandler handler);
  ~HttpServer();

  // Accepts in the background, from any number of listeners.
  void serve(Listener listener);

  // Stops accepting, closes idle connections and waits for running requests; cancels those that
  // are left at `deadline`. Do not await it in a handler.
  Task<> drain(TimePoint deadline);

 private:
  std::unique_ptr<Acceptor> acceptor_;
};

}  // namespace pillion::net
