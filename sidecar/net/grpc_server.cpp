#include "sidecar/net/grpc_server.h"

#include "sidecar/net/acceptor.h"
#include "sidecar/net/grpc_wire.h"
#include "sidecar/net/http2_server.h"
#include "sidecar/net/wire.h"

namespace pillion::net {
namespace {

// Empty SETTINGS, then GOAWAY with ENHANCE_YOUR_CALM before any stream, so a call is safe to
// repeat.
constexpr std::string_view kTooManyConnections{
    "\0\0\0\4\0\0\0\0\0"
    "\0\0\x1c\7\0\0\0\0\0\0\0\0\0\0\0\0\x0b"
    "too many connections",
    46};

class Call final : public GrpcCall {
 public:
  Call(Http2Stream& stream, const ServerLimits& limits)
      : stream_(stream),
        reader_(stream, limits.max_body, limits.io_timeout),
        patience_(limits.io_timeout) {}

  [[nodiscard]] std::string_view method() const override { return stream_.head().path; }
  [[nodiscard]] const Headers& metadata() const override { return stream_.head().headers; }
  Headers& response_headers() override { return response_headers_; }
  Headers& trailers() override { return trailers_; }

  // A client that answers pings could otherwise keep a call that it never makes.
  Task<Read> read() override {
    return reader_.read(std::exchange(has_read_, true) ? kNever : deadline_in(patience_));
  }

  Task<> write(std::string_view message) override {
    send_headers();
    const bool taken = co_await write_message(stream_, message);
    // The call is over and its cancellation is on the way, which a writer that never waits
    // would hold off for ever.
    if (!taken) co_await yield();
  }

  void send_headers() override {
    if (std::exchange(responded_, true)) return;
    Headers headers;
    add_metadata(headers, response_headers_);
    respond("200", headers, false);
  }

  void finish(const GrpcStatus& status, std::string_view http_status = "200") {
    if (!response_headers_.empty()) send_headers();
    Headers trailers;
    add_status(trailers, status);
    add_metadata(trailers, trailers_);
    if (responded_) {
      stream_.finish(std::move(trailers));
    } else {
      respond(http_status, trailers, true);
    }
  }

 private:
  void respond(std::string_view http_status, const Headers& headers, bool last) {
    const std::array<Headers::Field, 3> own{{{":status", http_status},
                                             {"content-type", kGrpcContentType},
                                             {"grpc-accept-encoding", "identity"}}};
    stream_.respond(own, headers, last);
  }

  Http2Stream& stream_;
  GrpcReader reader_;
  Duration patience_;
  bool has_read_ = false;
  Headers response_headers_;
  Headers trailers_;
  bool responded_ = false;
};

Task<> serve_call(Http2Stream& stream, const ServerLimits& limits, const GrpcHandler& handler,
                  Seat& seat) {
  const Seat::Busy busy = seat.occupy();
  Call call(stream, limits);
  const Http2Stream::Head& head = stream.head();
  if (head.too_large) {
    co_return call.finish({GrpcCode::kResourceExhausted, head_too_large(limits.max_header)});
  }
  if (!is_grpc_content_type(head.headers.get("content-type"))) {
    co_return call.finish({GrpcCode::kInvalidArgument, "this port serves gRPC alone"}, "415");
  }
  if (head.method != "POST") {
    co_return call.finish({GrpcCode::kInternal, "a gRPC call is a POST"}, "405");
  }

  TimePoint deadline = kNever;
  if (const std::optional<std::string_view> text = head.headers.find("grpc-timeout")) {
    const std::optional<Duration> timeout = parse_grpc_timeout(*text);
    if (!timeout) co_return call.finish({GrpcCode::kInternal, "malformed grpc-timeout"}, "400");
    deadline = deadline_in(*timeout);
  }
  std::optional<GrpcStatus> status = co_await stream.while_open(handler(call), deadline);
  if (!status) status = {GrpcCode::kDeadlineExceeded, "the deadline passed"};
  call.finish(*status);
}

Task<> serve_connection(Stream socket, const ServerLimits& limits, const GrpcHandler& handler,
                        Seat& seat) {
  Http2ServerConnection connection(std::move(socket), limits, seat, [&](Http2Stream& stream) {
    return serve_call(stream, limits, handler, seat);
  });
  co_await connection.run();
}

}  // namespace

GrpcServer::GrpcServer(const ServerLimits& limits, GrpcHandler handler)
    : acceptor_(std::make_unique<Acceptor>(
          limits, std::string(kTooManyConnections),
          [limits, handler = std::move(handler)](Stream socket, Seat& seat) {
            return serve_connection(std::move(socket), limits, handler, seat);
          })) {}

GrpcServer::~GrpcServer() = default;

void GrpcServer::serve(Listener listener) { acceptor_->serve(std::move(listener)); }

Task<> GrpcServer::drain(TimePoint deadline) { return acceptor_->drain(deadline); }

}  // namespace pillion::net
