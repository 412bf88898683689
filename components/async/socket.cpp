#include "components/async/socket.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <boost/asio/basic_socket_acceptor.hpp>
#include <boost/asio/generic/stream_protocol.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ip/v6_only.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/asio/write.hpp>
#include <optional>
#include <vector>

#include "components/async/read_buffer.h"
#include "components/async/signal.h"
#include "components/base/log.h"
#include "components/base/text.h"

namespace pillion {
namespace {

namespace asio = boost::asio;
using asio::ip::tcp;
using boost::system::error_code;
using Protocol = asio::generic::stream_protocol;
using Executor = asio::io_context::executor_type;
using Socket = asio::basic_stream_socket<Protocol, Executor>;
using Endpoints = std::vector<Protocol::endpoint>;

// A larger output buffer is freed once it has been written.
constexpr std::size_t kKeptOutput = std::size_t{128} << 10U;

Executor executor() { return Loop::current().io().get_executor(); }

Error error_of(const error_code& code) {
  if (code == asio::error::eof || code == asio::ssl::error::stream_truncated) {
    return {Error::Kind::kClosed, "the connection was closed"};
  }
  return Error::unavailable(code.message());
}

// The outcome of one Asio operation, shared with its handler, which may outlive the waiter.
struct Outcome {
  Latch done;
  error_code code;

  void finish(const error_code& result) {
    code = result;
    done.set();
  }

  Task<Status> wait(TimePoint deadline) {
    const bool in_time = co_await done.wait(deadline);
    if (!in_time) co_return Error::timeout("timed out");
    if (code) co_return error_of(code);
    co_return Status{};
  }
};

// The endpoint of an address that needs no look-up; else none.
Result<Endpoints> literal_endpoints(const Address& address) {
  if (!address.path.empty()) {
    if (address.path.size() >= sizeof(sockaddr_un::sun_path)) {
      return Error::invalid("the path is too long for a Unix socket");
    }
    return Endpoints{asio::local::stream_protocol::endpoint(address.path)};
  }
  error_code not_numeric;
  const asio::ip::address ip = asio::ip::make_address(address.host, not_numeric);
  return not_numeric ? Endpoints{} : Endpoints{tcp::endpoint(ip, address.port)};
}

Task<Result<Endpoints>> resolve(const Address& address, TimePoint deadline) {
  Result<Endpoints> literal = literal_endpoints(address);
  if (!literal || !literal->empty()) co_return literal;

  const auto outcome = std::make_shared<Outcome>();
  const auto found = std::make_shared<Endpoints>();
  tcp::resolver resolver(executor());
  resolver.async_resolve(
      address.host, std::to_string(address.port), tcp::resolver::numeric_service,
      [outcome, found](const error_code& code, const tcp::resolver::results_type& entries) {
        for (const auto& entry : entries) found->emplace_back(entry.endpoint());
        outcome->finish(code);
      });
  const Status status = co_await outcome->wait(deadline);
  if (!status) co_return status.error();
  co_return std::move(*found);
}

}  // namespace

Result<Address> Address::parse(std::string_view text, std::uint16_t default_port) {
  Address address{.port = default_port};
  std::string_view host = trim(text);
  const std::size_t colon = host.rfind(':');
  if (colon != std::string_view::npos && (host.find(':') == colon || host[colon - 1] == ']')) {
    const std::optional<std::int64_t> port = parse_integer(host.substr(colon + 1));
    if (!port || *port < 0 || *port > UINT16_MAX) {
      return Error::invalid("the port must be a number from 0 to 65535");
    }
    address.port = static_cast<std::uint16_t>(*port);
    host = host.substr(0, colon);
  }
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  if (host.find_first_of("/@[] ") != std::string_view::npos) {
    return Error::invalid("an address is written host:port");
  }
  address.host = host;
  return address;
}

std::string Address::text() const {
  if (!path.empty()) return path;
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

// Shared with Asio's handlers, which only record what happened and wake whoever waits.
struct Stream::State : std::enable_shared_from_this<State> {
  explicit State(Socket opened) : socket(std::move(opened)) {}

  void tune() {
    error_code not_tcp;
    socket.set_option(tcp::no_delay(true), not_tcp);
    socket.set_option(Socket::keep_alive(true), not_tcp);
  }

  void start_read() {
    if (reading || grown || !read_status) return;
    reading = true;
    auto finish = [self = shared_from_this()](const error_code& code, std::size_t count) {
      self->reading = false;
      self->in.commit(count);
      self->grown = count > 0;
      if (code && self->read_status) self->read_status = error_of(code);
      self->read.notify();
    };
    const std::span<char> room = in.prepare();
    if (tls) {
      tls->async_read_some(asio::buffer(room.data(), room.size()), std::move(finish));
    } else {
      socket.async_read_some(asio::buffer(room.data(), room.size()), std::move(finish));
    }
  }

  void start_write() {
    if (!write_status) out.clear();
    if (!writing.empty() || out.empty()) return;
    // Nearly every write fits the kernel's buffer, and then needs no trip through the loop.
    const ssize_t sent =
        tls ? 0
            : ::send(socket.native_handle(), out.data(), out.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent == std::ssize(out)) {
      recycle(out);
      return;
    }
    writing.swap(out);
    auto finish = [self = shared_from_this()](const error_code& code, std::size_t /*count*/) {
      recycle(self->writing);
      if (code && self->write_status) self->write_status = Error::unavailable(code.message());
      self->start_write();
      self->written.notify();
    };
    const auto rest = asio::buffer(writing) + static_cast<std::size_t>(std::max<ssize_t>(sent, 0));
    if (tls) {
      asio::async_write(*tls, rest, std::move(finish));
    } else {
      asio::async_write(socket, rest, std::move(finish));
    }
  }

  Task<Status> shake_hands(const TlsContext& context, const std::string& host, TimePoint deadline) {
    SSL* ssl = SSL_new(context.native());
    tls = std::make_unique<asio::ssl::stream<Socket&>>(socket, ssl);
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) != 1 && !host.empty()) {
      SSL_set1_host(ssl, host.c_str());
      SSL_set_tlsext_host_name(ssl, host.c_str());
    }
    const auto outcome = std::make_shared<Outcome>();
    tls->async_handshake(
        asio::ssl::stream_base::client,
        [outcome, self = shared_from_this()](const error_code& code) { outcome->finish(code); });
    const Status status = co_await outcome->wait(deadline);
    if (status) co_return status;
    const long verdict = SSL_get_verify_result(ssl);
    if (verdict == X509_V_OK || SSL_get_verify_mode(ssl) == SSL_VERIFY_NONE) {
      co_return status.error().in("TLS");
    }
    co_return Error::invalid(X509_verify_cert_error_string(verdict)).in("TLS certificate");
  }

  static void recycle(std::string& buffer) {
    buffer.clear();
    if (buffer.capacity() > kKeptOutput) buffer.shrink_to_fit();
  }

  Socket socket;
  std::unique_ptr<asio::ssl::stream<Socket&>> tls;

  ReadBuffer in;
  bool reading = false;
  bool grown = false;
  Status read_status;
  Signal read;

  std::string out;
  std::string writing;  // empty unless Asio is writing it
  Status write_status;
  Signal written;
};

Task<Result<Stream>> Stream::connect(Address address, const TlsContext* tls, TimePoint deadline) {
  const std::string context = "cannot connect to " + address.text();
  const Result<Endpoints> endpoints = co_await resolve(address, deadline);
  if (!endpoints) co_return endpoints.error().in(context);

  Status status = Error::unavailable("the name has no address");
  auto left = std::ssize(*endpoints);
  for (const Protocol::endpoint& endpoint : *endpoints) {
    Stream stream(std::make_shared<State>(Socket(executor())));
    const auto outcome = std::make_shared<Outcome>();
    stream.state_->socket.async_connect(
        endpoint, [outcome](const error_code& code) { outcome->finish(code); });
    // A silent address must leave time for the others.
    const TimePoint share = deadline == kNever ? kNever : now() + (deadline - now()) / left--;
    status = co_await outcome->wait(share);
    if (!status) continue;
    stream.state_->tune();
    if (tls != nullptr) status = co_await stream.state_->shake_hands(*tls, address.host, deadline);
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

std::string_view Stream::input() const { return state_->in.data(); }

void Stream::consume(std::size_t count) { state_->in.consume(count); }

Task<Status> Stream::fill(TimePoint deadline) {
  State& state = *state_;
  while (!std::exchange(state.grown, false)) {
    if (!state.read_status) co_return state.read_status;
    state.start_read();
    const bool in_time = co_await state.read.wait(deadline);
    if (!in_time) co_return Error::timeout("timed out");
  }
  co_return Status{};
}

void Stream::watch() { state_->start_read(); }

std::string& Stream::output() { return state_->out; }

void Stream::send() { state_->start_write(); }

Task<Status> Stream::flush(TimePoint deadline) {
  State& state = *state_;
  state.start_write();
  while (state.write_status && !state.writing.empty()) {
    const bool in_time = co_await state.written.wait(deadline);
    if (!in_time) co_return Error::timeout("timed out");
  }
  co_return state.write_status;
}

std::size_t Stream::unsent() const { return state_->out.size() + state_->writing.size(); }

bool Stream::open() const { return state_ && state_->read_status && state_->write_status; }

void Stream::end_output() { ::shutdown(state_->socket.native_handle(), SHUT_WR); }

void Stream::close() {
  if (!state_ || !state_->socket.is_open()) return;
  error_code already_broken;
  state_->socket.close(already_broken);
  state_->read_status = state_->write_status = Error::unavailable("the connection is closed");
  state_->read.notify();
  state_->written.notify();
}

struct Listener::State {
  error_code listen(const Protocol::endpoint& endpoint) {
    error_code code;
    acceptor.close(code);
    if (acceptor.open(endpoint.protocol(), code)) return code;
    acceptor.set_option(Socket::reuse_address(true), code);
    acceptor.set_option(asio::ip::v6_only(false), code);  // fails, harmlessly, on the rest
    if (acceptor.bind(endpoint, code)) return code;
    acceptor.listen(Socket::max_listen_connections, code);
    return code;
  }

  asio::basic_socket_acceptor<Protocol, Executor> acceptor{executor()};
  Address address;
  std::shared_ptr<Outcome> accepting;
  std::optional<Socket> accepted;
};

Result<Listener> Listener::open(const Address& address) {
  const std::string context = "cannot listen on " + address.text();
  Result<Endpoints> endpoints = literal_endpoints(address);
  if (!endpoints) return endpoints.error().in(context);

  error_code code;
  if (!address.path.empty()) {
    struct stat file {};
    if (::lstat(address.path.c_str(), &file) == 0 && S_ISSOCK(file.st_mode)) {
      ::unlink(address.path.c_str());
    }
  } else if (address.host.empty()) {
    *endpoints = {tcp::endpoint(tcp::v6(), address.port), tcp::endpoint(tcp::v4(), address.port)};
  } else if (endpoints->empty()) {
    tcp::resolver resolver(executor());
    for (const auto& entry : resolver.resolve(address.host, std::to_string(address.port),
                                              tcp::resolver::numeric_service, code)) {
      // IPv4 first: that is where a client of "localhost" is sure to look.
      const bool first = entry.endpoint().address().is_v4();
      endpoints->insert(first ? endpoints->begin() : endpoints->end(), entry.endpoint());
    }
  }

  auto state = std::make_shared<State>();
  for (const Protocol::endpoint& endpoint : *endpoints) {
    code = state->listen(endpoint);
    if (code) continue;
    state->address = address;
    if (address.path.empty()) {
      const Protocol::endpoint bound = state->acceptor.local_endpoint();
      tcp::endpoint ip;
      std::memcpy(ip.data(), bound.data(), bound.size());
      state->address.port = ip.port();
    }
    return Listener(std::move(state));
  }
  return error_of(code).in(context);
}

Listener::~Listener() {
  if (!state_) return;
  error_code already_broken;
  state_->acceptor.close(already_broken);
  if (!state_->address.path.empty()) ::unlink(state_->address.path.c_str());
}

Task<Stream> Listener::accept() {
  State& state = *state_;
  for (bool warned = false;;) {
    if (!state.accepting) {
      state.accepting = std::make_shared<Outcome>();
      state.acceptor.async_accept([self = state_](const error_code& code, Socket socket) {
        self->accepted.emplace(std::move(socket));
        self->accepting->finish(code);
      });
    }
    const Status status = co_await state.accepting->wait(kNever);
    state.accepting.reset();
    if (status) break;
    if (!std::exchange(warned, true)) {
      log::warn("cannot accept on {}: {}", state.address.text(), status.error().message);
    }
    co_await sleep_for(100ms);
  }
  Stream stream(std::make_shared<Stream::State>(std::move(*state.accepted)));
  stream.state_->tune();
  co_return stream;
}

const Address& Listener::address() const { return state_->address; }

}  // namespace pillion
