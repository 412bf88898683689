#pragma once

#include <functional>
#include <memory>

#include "sidecar/net/acceptor.h"
#include "sidecar/net/http2_session.h"

namespace pillion::net {

// The server's side of one HTTP/2 connection: a coroutine for each stream.
class Http2ServerConnection {
 public:
  // Called with the head complete. It ends once it has queued a whole response, or given up.
  using Responder = std::function<Task<>(Http2Stream&)>;

  Http2ServerConnection(Stream socket, const ServerLimits& limits, const Seat& seat,
                        Responder responder)
      : limits_(limits),
        draining_(seat.draining()),
        responder_(std::move(responder)),
        session_(std::move(socket), limits, seat.budget()) {}

  // Before run(): answers, with `responder`, the HTTP/1.1 request that asked for HTTP/2. False if
  // that client's `settings` are malformed.
  bool upgrade(std::string_view settings, bool head_only, const Responder& responder);

  Task<> run();

 private:
  Task<> serve(std::unique_ptr<Http2Stream> stream, const Responder& responder) const;
  Task<> serve_upgraded(std::unique_ptr<Http2Stream> stream, const Responder& responder);
  Task<> go_away_when_draining();

  const ServerLimits& limits_;
  Latch& draining_;
  Responder responder_;
  Http2Session session_;
  Scope tasks_;
};

}  // namespace pillion::net
