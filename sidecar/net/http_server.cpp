#include "sidecar/net/http_server.h"

#include <fmt/format.h>

#include "sidecar/net/acceptor.h"
#include "sidecar/net/h2c.h"
#include "sidecar/net/http1_parser.h"
#include "sidecar/net/wire.h"

namespace pillion::net {
namespace {

using State = Http1Parser::State;

// How HTTP/2's preface begins, and no HTTP/1.1 request does.
constexpr std::string_view kPreface = "PRI * HTTP/2";

std::string too_many_connections(std::size_t limit) {
  const std::string body = fmt::format("all {} connections of this port are busy\n", limit);
  return fmt::format(
      "HTTP/1.1 503 Service Unavailable\r\nContent-Type: text/plain; charset=utf-8\r\n"
      "Retry-After: 1\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{}",
      body.size(), body);
}

// A connection that starts as HTTP/1.1. It reads no request while an answer is unsent, which
// bounds what a pipelining peer can make it hold.
class ServerConnection {
 public:
  ServerConnection(Stream stream, const ServerLimits& limits, const HttpHandler& handler,
                   Seat& seat)
      : stream_(std::move(stream)),
        limits_(limits),
        handler_(handler),
        seat_(seat),
        draining_(seat.draining()),
        parser_(limits.max_header, limits.max_body) {}

  Task<> run() {
    const Next next = co_await serve_requests();
    if (next == Next::kLinger) co_await linger(stream_, deadline_in(limits_.linger));
    if (next == Next::kHttp2) {
      co_await serve_h2c(std::move(stream_), limits_, handler_, seat_, std::move(upgrade_));
    }
  }

 private:
  enum class Next : std::uint8_t { kRequest, kClose, kLinger, kHttp2 };

  Task<Next> serve_requests() {
    Scope watcher;
    watcher.spawn(close_when_draining());
    if (limits_.h2c) {
      const bool http2 = co_await starts_with_preface();
      if (http2) co_return Next::kHttp2;
    }
    Next next = Next::kRequest;
    while (next == Next::kRequest) {
      next = co_await serve_request();
      stream_.send();
      if (request_.body.capacity() > Budget::kTiny) std::string().swap(request_.body);
      share_.release();
      // Asked now, since a peer may leave the moment it has read the last byte.
      const bool heard = stream_.open();
      if (stream_.unsent() > 0) {
        const Status sent = co_await stream_.flush(deadline_in(limits_.io_timeout));
        if (!sent) co_return Next::kClose;
      }
      if (const auto on_sent = std::exchange(on_sent_, {}); on_sent && heard) on_sent();
      if (next == Next::kRequest && draining_.is_set()) next = closing();
      busy_ = false;
    }
    co_return next;
  }

  Task<> close_when_draining() {
    co_await draining_.wait();
    if (!busy_) stream_.close();
  }

  Task<bool> starts_with_preface() {
    while (stream_.input().size() < kPreface.size() && kPreface.starts_with(stream_.input())) {
      const Duration patience = stream_.input().empty() ? limits_.idle_timeout : limits_.io_timeout;
      const Status filled = co_await stream_.fill(deadline_in(patience));
      if (!filled) {
        stream_.close();
        co_return false;
      }
    }
    co_return stream_.input().starts_with(kPreface);
  }

  // Leaves the answer in the stream's output.
  Task<Next> serve_request() {
    for (const TimePoint deadline = deadline_in(limits_.idle_timeout); !request_has_begun();) {
      const Status filled = co_await stream_.fill(deadline);
      if (!filled) co_return Next::kClose;
    }

    parser_.start(request_);
    parse();
    if (parser_.wants_more()) {
      const std::optional<Next> instead = co_await read_rest();
      if (instead) co_return *instead;
    }
    if (parser_.state() == State::kMalformed) co_return refuse(refusal(400, parser_.problem()));
    if (parser_.state() == State::kHeadTooLarge) co_return refuse(refusal(431, parser_.problem()));

    const bool whole = parser_.state() == State::kDone;
    request_.body_too_large = !whole;
    if (whole && accept_upgrade()) co_return Next::kHttp2;

    const bool head_only = request_.method == "HEAD";
    const Seat::Busy busy = seat_.occupy();
    request_.connection = &stream_;
    Response response = co_await handler_(request_);
    request_.connection = nullptr;
    on_sent_ = std::move(response.on_sent);
    const bool keep_alive = whole && parser_.framing().keep_alive && !draining_.is_set();
    write(response, keep_alive, head_only);
    if (keep_alive) co_return Next::kRequest;
    co_return whole ? closing() : Next::kLinger;
  }

  // Some clients follow a body with an empty line.
  bool request_has_begun() {
    const std::string_view input = stream_.input();
    stream_.consume(std::min(input.find_first_not_of("\r\n"), input.size()));
    return !stream_.input().empty();
  }

  void parse() {
    stream_.consume(parser_.feed(stream_.input()));
    busy_ = parser_.state() != State::kHead;
  }

  // Gives what comes next if the request does not arrive. The head and the body each have a
  // deadline that trickling bytes do not move.
  Task<std::optional<Next>> read_rest() {
    std::string& body = request_.body;
    while (parser_.wants_more()) {
      const State part = parser_.state();
      const std::size_t stated = parser_.framing().length;
      bool invite = part == State::kBody && parser_.framing().expects_continue;
      for (const TimePoint deadline = deadline_in(limits_.io_timeout); parser_.state() == part;) {
        if (share_.gives_way(body.size())) co_return refuse(too_slow());
        if (!share_.covers(stated, body.size())) {
          const bool room = co_await share_.enlarge(seat_.budget(), stated, body.size(), deadline);
          if (!room) co_return refuse(no_room());
          body.reserve(stated);
        }
        if (std::exchange(invite, false)) {
          stream_.output() += "HTTP/1.1 100 Continue\r\n\r\n";
          stream_.send();
        }
        const Status filled = co_await stream_.fill(std::min(deadline, share_.next_check()));
        if (!filled && filled.error().kind != Error::Kind::kTimeout) co_return Next::kClose;
        if (!filled && now() >= deadline) co_return refuse(too_slow());
        if (filled) parse();
      }
    }
    share_.trim(body.size());
    co_return std::nullopt;
  }

  bool accept_upgrade() {
    const Http1Parser::Framing& framing = parser_.framing();
    if (!limits_.h2c || !framing.offers_h2c || !framing.http2_settings) return false;
    std::optional<std::string> settings = decode_http2_settings(*framing.http2_settings);
    if (!settings) return false;
    upgrade_ = H2cUpgrade{std::move(*settings), std::move(request_)};
    stream_.output() +=
        "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n";
    return true;
  }

  Next refuse(const Response& response) {
    busy_ = true;
    write(response, false, false);
    return Next::kLinger;
  }

  [[nodiscard]] Next closing() const {
    return stream_.input().empty() ? Next::kClose : Next::kLinger;
  }

  void write(const Response& response, bool keep_alive, bool head_only) {
    std::string& out = stream_.output();
    out.append("HTTP/1.1 ").append(fmt::format_int(response.status).c_str()).append(" ");
    out.append(reason_phrase(response.status)).append("\r\n").append(response.headers.lines());
    if (!keep_alive) out += "Connection: close\r\n";
    if (keep_alive && parser_.framing().http10) out += "Connection: keep-alive\r\n";
    if (!may_have_body(response.status)) {
      out += "\r\n";
      return;
    }
    out.append("Content-Length: ").append(fmt::format_int(response.body.size()).c_str());
    out += "\r\n\r\n";
    if (!head_only) out += response.body;
  }

  Stream stream_;
  const ServerLimits& limits_;
  const HttpHandler& handler_;
  Seat& seat_;
  Latch& draining_;
  Http1Parser parser_;
  Request request_;
  Budget::Share share_;            // for its body
  std::function<void()> on_sent_;  // of the answer that is being sent
  bool busy_ = false;              // from the end of a request's head until its answer is sent
  std::optional<H2cUpgrade> upgrade_;
};

Task<> serve_connection(Stream stream, const ServerLimits& limits, const HttpHandler& handler,
                        Seat& seat) {
  ServerConnection connection(std::move(stream), limits, handler, seat);
  co_await connection.run();
}

}  // namespace

Task<> until_hung_up(const Request& request) {
  // A peer that sends this much ahead is not read further, so its leaving goes unnoticed.
  constexpr std::size_t kMostAhead = std::size_t{64} << 10U;
  while (request.connection != nullptr && request.connection->input().size() < kMostAhead) {
    const Status filled = co_await request.connection->fill();
    if (!filled) co_return;
  }
  co_await sleep_until(kNever);
}

HttpServer::HttpServer(const ServerLimits& limits, HttpHandler handler)
    : acceptor_(std::make_unique<Acceptor>(
          limits, too_many_connections(limits.max_connections),
          [limits, handler = std::move(handler)](Stream stream, Seat& seat) {
            return serve_connection(std::move(stream), limits, handler, seat);
          })) {}

HttpServer::~HttpServer() = default;

void HttpServer::serve(Listener listener) { acceptor_->serve(std::move(listener)); }

Task<> HttpServer::drain(TimePoint deadline) { return acceptor_->drain(deadline); }

}  // namespace pillion::net
