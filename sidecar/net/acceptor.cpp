#include "sidecar/net/acceptor.h"

namespace pillion::net {

void Acceptor::serve(Listener listener) {
  if (!draining_.is_set()) listeners_.spawn(accept_from(std::move(listener)));
}

Task<> Acceptor::drain(TimePoint deadline) {
  listeners_.cancel();
  draining_.set();
  co_await connections_.join(deadline);
  connections_.cancel();
}

Task<> Acceptor::accept_from(Listener listener) {
  for (;;) {
    while (connections_.size() >= max_connections_) co_await connection_ended_.wait();
    Stream stream = co_await listener.accept();
    connections_.spawn(run(std::move(stream)));
  }
}

Task<> Acceptor::run(Stream stream) {
  co_await protocol_(std::move(stream), draining_);
  connection_ended_.notify();
}

}  // namespace pillion::net
