#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string>

#include "components/async/scope.h"
#include "components/async/socket.h"
#include "sidecar/net/budget.h"
#include "sidecar/net/server.h"

namespace pillion::net {

class Acceptor;

// A connection's place in its server. When all are taken, a newcomer gets the one that has gone
// longest without a request in a handler, so silent and slow peers keep nobody out.
class Seat : public Queued {
  struct Vacate {
    void operator()(Seat* seat) const;
  };

 public:
  // While one of these lives, the connection keeps its place.
  using Busy = std::unique_ptr<Seat, Vacate>;

  explicit Seat(Acceptor& acceptor) : acceptor_(acceptor) {}

  [[nodiscard]] Busy occupy();
  // Once this is set, the connection finishes what runs and returns.
  [[nodiscard]] Latch& draining() const;
  [[nodiscard]] const Budget& budget() const;

 private:
  friend class Acceptor;

  Acceptor& acceptor_;
  std::size_t requests_ = 0;
  Scope connection_;
};

// The listeners and connections of a server, whatever its protocol.
class Acceptor {
 public:
  // Serves one connection.
  using Protocol = std::function<Task<>(Stream, Seat&)>;

  // `refusal` is sent to a newcomer when every connection is busy.
  Acceptor(const ServerLimits& limits, std::string refusal, Protocol protocol)
      : max_connections_(limits.max_connections),
        refusal_(std::move(refusal)),
        protocol_(std::move(protocol)),
        budget_(limits.max_body, Budget::Manner::kStrict) {}

  void serve(Listener listener);
  Task<> drain(TimePoint deadline);

 private:
  friend class Seat;

  Task<> accept_from(Listener listener);
  bool make_room(const Address& address);
  Task<> run(Stream stream);
  Task<> refuse(Stream stream) const;

  std::size_t max_connections_;
  std::string refusal_;
  Protocol protocol_;
  Budget budget_;
  Latch draining_;
  TimePoint next_warning_ = TimePoint::min();
  Queue<Seat> not_busy_;  // the longest so first
  Scope connections_;
  Scope refused_;
  Scope listeners_;
};

// Ends our side, and drops what the peer still sends until `deadline`. Closing with bytes unread
// would reset the connection, and the peer could lose our answer.
Task<> linger(Stream& stream, TimePoint deadline);

}  // namespace pillion::net
