#pragma once

#include <cstddef>
#include <functional>

#include "components/async/scope.h"
#include "components/async/socket.h"

namespace pillion::net {

// The listeners and connections of a server, whatever its protocol.
class Acceptor {
 public:
  // Serves one connection. Once `draining` is set, it finishes what runs and returns.
  using Protocol = std::function<Task<>(Stream, Latch& draining)>;

  Acceptor(std::size_t max_connections, Protocol protocol)
      : max_connections_(max_connections), protocol_(std::move(protocol)) {}

  void serve(Listener listener);
  Task<> drain(TimePoint deadline);

 private:
  Task<> accept_from(Listener listener);
  Task<> run(Stream stream);

  std::size_t max_connections_;
  Protocol protocol_;
  Latch draining_;
  Signal connection_ended_;
  Scope connections_;
  Scope listeners_;
};

}  // namespace pillion::net
