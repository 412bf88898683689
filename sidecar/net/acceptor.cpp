#include "sidecar/net/acceptor.h"

#include "components/base/log.h"

namespace pillion::net {
namespace {

constexpr std::size_t kMostRefusedAtOnce = 64;
constexpr Duration kRefusalLinger = 1s;
constexpr Duration kWarningInterval = 30s;

}  // namespace

Seat::Busy Seat::occupy() {
  ++requests_;
  unlink();
  return Busy(this);
}

void Seat::Vacate::operator()(Seat* seat) const {
  if (--seat->requests_ == 0) seat->acceptor_.not_busy_.push_back(*seat);
}

Latch& Seat::draining() const { return acceptor_.draining_; }

const Budget& Seat::budget() const { return acceptor_.budget_; }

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
    Stream stream = co_await listener.accept();
    if (connections_.size() < max_connections_) {
      connections_.spawn(run(std::move(stream)));
      continue;
    }
    if (make_room(listener.address())) {
      connections_.spawn(run(std::move(stream)));
    } else if (refused_.size() < kMostRefusedAtOnce) {
      refused_.spawn(refuse(std::move(stream)));
    }
    co_await yield();  // the newcomer is read before a crowd behind it can take its place
  }
}

bool Acceptor::make_room(const Address& address) {
  if (now() >= next_warning_) {
    next_warning_ = deadline_in(kWarningInterval);
    log::warn("{} has its limit of {} connections: idle ones are closed, or new ones refused",
              address.text(), max_connections_);
  }
  if (not_busy_.empty()) return false;
  Seat& seat = not_busy_.front();
  seat.unlink();
  seat.connection_.cancel();
  return true;
}

Task<> Acceptor::run(Stream stream) {
  Seat seat(*this);
  not_busy_.push_back(seat);
  seat.connection_.spawn(protocol_(std::move(stream), seat));
  co_await seat.connection_.join();
}

Task<> Acceptor::refuse(Stream stream) const {
  const TimePoint deadline = deadline_in(kRefusalLinger);
  stream.output() = refusal_;
  const Status sent = co_await stream.flush(deadline);
  if (sent) co_await linger(stream, deadline);
}

Task<> linger(Stream& stream, TimePoint deadline) {
  stream.end_output();
  for (Status filled; filled && now() < deadline;) {
    stream.consume(stream.input().size());
    filled = co_await stream.fill(deadline);
  }
}

}  // namespace pillion::net
