#pragma once

#include <memory>

#include "components/async/task.h"
#include "components/base/result.h"
#include "sidecar/net/client.h"
#include "sidecar/net/http.h"

namespace pillion::net {

using HttpResult = Result<Response, TransportError>;

// Calls one server, from any number of coroutines at once. It must outlive their Tasks.
class HttpClient {
 public:
  virtual ~HttpClient() = default;

  // A kept connection that fails before any byte of the response is replaced, and the request is
  // sent once more. Cancelling closes the connection, or resets the stream. Follows no redirect.
  virtual Task<HttpResult> send(RequestView request, TimePoint deadline) = 0;

  // Makes sure that there is a connection, and keeps it for the next send().
  virtual Task<Status> reach() = 0;
};

// Uses a connection for each request in flight, so the caller bounds their number.
std::unique_ptr<HttpClient> make_http1_client(ClientOptions options);

// Uses one connection; without TLS, by prior knowledge.
std::unique_ptr<HttpClient> make_http2_client(ClientOptions options);

}  // namespace pillion::net
