#include "components/async/socket.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <optional>

#include "components/async/endpoint.h"
#include "components/async/poller.h"
#include "components/async/read_buffer.h"
#include "components/async/signal.h"
#include "components/async/tls_session.h"

namespace pillion {
namespace {

// A larger output buffer is freed once it has been written.
constexpr std::size_t kKeptOutput = std::size_t{128} << 10U;

constexpr std::uint32_t kReadEvents = EPOLLIN | EPOLLPRI | EPOLLRDHUP | EPOLLET;
// After one of these, a short read no longer shows that the socket is drained.
constexpr std::uint32_t kOddEvents = EPOLLPRI | EPOLLRDHUP | EPOLLHUP | EPOLLERR;

void recycle(std::string& buffer) {
  buffer.clear();
  if (buffer.capacity() > kKeptOutput) buffer.shrink_to_fit();
}

}  // namespace

// Edge-triggered. It knows when the socket is drained, so a message costs one read and one write,
// and no call ends in EAGAIN.
struct Stream::State final : Poller::Watcher {
  explicit State(int number) : socket(number) {}

  void on_events(std::uint32_t events) override {
    odd = odd || (events & kOddEvents) != 0;
    if ((events & (EPOLLIN | kOddEvents)) != 0) readable = true;
    if (readable) reading ? read() : changed.notify();
    if ((events & (EPOLLOUT | EPOLLHUP | EPOLLERR)) == 0) return;
    congested = false;
    write();
    written.notify();
  }

  void start_read() {
    if (reading || grown || !read_status) return;
    reading = true;
    room = in.prepare();
    if (readable || tls) read();
  }

  void read() {
    const std::size_t count = tls ? decrypt() : receive(room);
    if (count == 0 && read_status) return;
    in.commit(count);
    reading = false;
    grown = count > 0;
    streaming = readable;
    changed.notify();
  }

  // 0 if nothing has come, or `read_status` has failed.
  std::size_t receive(std::span<char> into) {
    const ssize_t count = ::recv(socket.number(), into.data(), into.size(), 0);
    if (count > 0) {
      readable = odd || count == std::ssize(into);
      return static_cast<std::size_t>(count);
    }
    readable = false;
    if (count == 0) {
      read_status = Error{Error::Kind::kClosed, "the connection was closed"};
    } else if (errno != EAGAIN) {
      read_status = system_failure(errno);
    }
    return 0;
  }

  void receive_records() {
    std::array<char, std::size_t{32} << 10U> records;
    tls->receive({records.data(), receive(records)});
  }

  std::size_t decrypt() {
    std::size_t count = 0;
    while (count < room.size() && read_status) {
      const Result<std::size_t> more = tls->decrypt(room.subspan(count));
      if (!more) {
        read_status = more.error();
      } else if (*more > 0) {
        count += *more;
      } else if (readable && count == 0) {
        receive_records();
      } else {
        break;
      }
    }
    write();  // some records ask for an answer, and a renegotiation holds up what we send
    return count;
  }

  [[nodiscard]] std::size_t unsent() const { return out.size() + wire.size() - sent; }

  void write() {
    while (write_status && !congested && (!wire.empty() || load_wire())) {
      const std::string_view rest = std::string_view(wire).substr(sent);
      const ssize_t count = ::send(socket.number(), rest.data(), rest.size(), MSG_NOSIGNAL);
      if (count == std::ssize(rest)) {
        unload_wire();
      } else if (count >= 0) {
        sent += static_cast<std::size_t>(count);
      } else if (errno != EAGAIN || !await_room()) {
        write_status = system_failure(errno);
      }
    }
    if (!write_status) {
      ::shutdown(socket.number(), SHUT_RDWR);  // a reader gets what has come, and then the end
      recycle(out);
      unload_wire();
    }
    if (unsent() == 0) written.notify();
  }

  // Whether there is more to send. Requires: `wire` is empty.
  bool load_wire() {
    if (!tls) {
      if (!out.empty()) wire.swap(out);
      return !wire.empty();
    }
    std::string_view rest = out;
    for (std::size_t taken = 1; taken > 0 && !rest.empty(); rest.remove_prefix(taken)) {
      const Result<std::size_t> encrypted = tls->encrypt(rest);
      if (!encrypted) write_status = Error::unavailable(encrypted.error().message);
      taken = encrypted ? *encrypted : 0;
      tls->take_records(wire);
    }
    tls->take_records(wire);
    out.erase(0, out.size() - rest.size());
    if (out.empty()) recycle(out);
    return !wire.empty();
  }

  void unload_wire() {
    sent = 0;
    recycle(wire);
    if (out.empty() && !tls) wire.swap(out);  // so that one buffer serves, unless writes queue up
  }

  // Asked for only when needed, since a Unix socket reports room after each of its peer's reads.
  bool await_room() {
    congested = true;
    return std::exchange(watches_room, true) ||
           Loop::current().poller().watch(socket.number(), kReadEvents | EPOLLOUT, *this);
  }

  Task<Status> connect(const Endpoint& endpoint, TimePoint deadline) {
    if (::connect(socket.number(), endpoint.get(), endpoint.size) == 0) co_return Status{};
    if (errno != EINPROGRESS || !await_room()) co_return system_failure(errno);
    while (congested) {
      const bool in_time = co_await written.wait(deadline);
      if (!in_time) co_return Error::timeout("timed out");
    }
    int number = 0;
    socklen_t size = sizeof number;
    ::getsockopt(socket.number(), SOL_SOCKET, SO_ERROR, &number, &size);
    co_return number == 0 ? Status() : system_failure(number);
  }

  Task<Status> shake_hands(const TlsContext& context, const std::string& host, TimePoint deadline) {
    for (tls.emplace(context, host); read_status; receive_records()) {
      const Result<bool> done = tls->shake_hands();
      write();
      if (!done) co_return done.error();
      if (*done) co_return Status{};
      while (!readable) {
        if (!read_status) co_return read_status.error().in("TLS");
        const bool in_time = co_await changed.wait(deadline);
        if (!in_time) co_return Error::timeout("TLS: timed out");
      }
    }
    co_return read_status.error().in("TLS");
  }

  OwnedDescriptor socket;
  std::optional<TlsSession> tls;

  ReadBuffer in;
  std::span<char> room;
  bool readable = false;   // the socket may have bytes, or news of its end
  bool odd = false;        // see kOddEvents
  bool reading = false;    // whatever comes goes into `room`
  bool grown = false;      // since the last fill()
  bool streaming = false;  // the last read left bytes in the socket
  Status read_status;
  Signal changed;

  std::string out;
  std::string wire;  // its first `sent` bytes are with the kernel
  std::size_t sent = 0;
  bool congested = false;
  bool watches_room = false;
  Status write_status;
  Signal written;
};

Result<Stream> Stream::adopt(int socket) {
  if (socket < 0) return system_failure(errno);
  Stream stream(std::make_shared<State>(socket));
  const int on = 1;  // a Unix socket refuses these, harmlessly
  ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  ::setsockopt(socket, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
  if (!Loop::current().poller().watch(socket, kReadEvents, *stream.state_)) {
    return system_failure(errno);
  }
  return stream;
}

Task<Result<Stream>> Stream::connect(Address address, const TlsContext* tls, TimePoint deadline) {
  const std::string context = "cannot connect to " + address.text();
  const Result<Endpoints> endpoints = co_await resolve(address, deadline);
  if (!endpoints) co_return endpoints.error().in(context);

  Status status = Error::unavailable("the name has no address");
  auto left = std::ssize(*endpoints);
  for (const Endpoint& endpoint : *endpoints) {
    // A silent address must leave time for the others.
    const TimePoint share = deadline == kNever ? kNever : now() + (deadline - now()) / left--;
    Result<Stream> stream = adopt(endpoint.open_socket());
    if (!stream) {
      status = stream.error();
      continue;
    }
    status = co_await stream->state_->connect(endpoint, share);
    if (!status) continue;
    if (tls != nullptr) status = co_await stream->secure(*tls, address.host, deadline);
    if (status) co_return stream;
    break;
  }
  co_return status.error().in(context);
}

Stream& Stream::operator=(Stream&& other) noexcept {
  if (this != &other) {
    close();
    state_ = std::move(other.state_);
  }
  return *this;
}

Task<Status> Stream::secure(const TlsContext& context, const std::string& host,
                            TimePoint deadline) {
  consume(input().size());  // what came in the clear must not pass for protected
  return state_->shake_hands(context, host, deadline);
}

std::string_view Stream::input() const { return state_->in.data(); }

void Stream::consume(std::size_t count) { state_->in.consume(count); }

Task<Status> Stream::fill(TimePoint deadline) {
  const std::shared_ptr<State> state = state_;
  if (state->streaming && !state->grown) co_await yield();  // a fast peer must not starve the rest
  for (state->start_read(); !std::exchange(state->grown, false); state->start_read()) {
    if (!state->read_status) co_return state->read_status;
    const bool in_time = co_await state->changed.wait(deadline);
    if (!in_time) co_return Error::timeout("timed out");
  }
  co_return Status{};
}

void Stream::watch() { state_->start_read(); }

std::string& Stream::output() { return state_->out; }

void Stream::send() { state_->write(); }

Task<Status> Stream::flush(TimePoint deadline) {
  const std::shared_ptr<State> state = state_;
  for (state->write(); state->unsent() > 0; state->write()) {
    const bool in_time = co_await state->written.wait(deadline);
    if (!in_time) co_return Error::timeout("timed out");
  }
  co_return state->write_status;
}

std::size_t Stream::unsent() const { return state_->unsent(); }

bool Stream::open() const { return state_ && state_->read_status && state_->write_status; }

void Stream::end_output() { ::shutdown(state_->socket.number(), SHUT_WR); }

void Stream::close() {
  if (!state_ || !state_->socket) return;
  Loop::current().poller().forget(state_->socket.number());
  state_->socket.close();
  state_->read_status = state_->write_status = Error::unavailable("the connection is closed");
  state_->changed.notify();
  state_->write();
}

}  // namespace pillion
