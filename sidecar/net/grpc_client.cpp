#include "sidecar/net/grpc_client.h"

#include "sidecar/net/grpc_wire.h"
#include "sidecar/net/http2_channel.h"

namespace pillion::net {
namespace {

constexpr std::array<Headers::Field, 2> kOwnFields{
    {{"content-type", kGrpcContentType}, {"te", "trailers"}}};

class ClientCall final : public GrpcStream {
 public:
  ClientCall(const Http2Channel& channel, std::unique_ptr<Http2Stream> stream)
      : channel_(channel),
        stream_(std::move(stream)),
        reader_(*stream_, channel.options().max_response, Duration::max()) {}

  Task<Read> read(TimePoint deadline) override {
    const Http2Stream::Head& head = stream_->head();
    if (!head.complete) co_await stream_->await_head(deadline);
    if (stream_->end() == Http2Stream::End::kRefused && !head.complete) {
      co_return TransportError{TransportError::Kind::kUnreachable, stream_->problem()};
    }
    if (!head.complete) co_return channel_.failure(stream_->problem(), deadline);

    if (head.status == 200 && is_grpc_content_type(head.headers.get("content-type"))) {
      GrpcReader::Read read = co_await reader_.read(deadline);
      if (!read) {
        if (read.error().code != GrpcCode::kDeadlineExceeded) stream_->cancel();
        co_return channel_.failure(read.error().message, deadline);
      }
      stream_->release_room();  // the next read may be long in coming
      if (*read) co_return std::move(*read);
    }
    status_ = read_status(head.status, head.headers);
    stream_->cancel();  // our side may still be open
    co_return std::optional<std::string>();
  }

  Task<bool> write(std::string_view message) override { return write_message(*stream_, message); }
  void end_writes() override { stream_->finish(); }

  [[nodiscard]] const GrpcStatus& status() const override { return status_; }
  [[nodiscard]] const Headers& metadata() const override { return stream_->head().headers; }

  // Reads the one message of a unary call, and its end.
  Task<GrpcResult> reply(TimePoint deadline) {
    Read first = co_await read(deadline);
    if (!first) co_return first.error();
    if (*first) {
      const Read second = co_await read(deadline);
      if (!second) co_return second.error();
      if (*second) co_return channel_.failure("the reply has more than one message", kNever);
    } else if (status_.ok()) {
      co_return channel_.failure("the reply has no message", kNever);
    }
    co_return GrpcReply{std::move(status_), std::move(*first).value_or(""),
                        std::move(stream_->head().headers)};
  }

 private:
  const Http2Channel& channel_;
  std::unique_ptr<Http2Stream> stream_;
  GrpcReader reader_;
  GrpcStatus status_;
};

}  // namespace

GrpcClient::GrpcClient(ClientOptions options)
    : channel_(std::make_unique<Http2Channel>(std::move(options))) {}

GrpcClient::~GrpcClient() = default;

Task<GrpcResult> GrpcClient::unary(std::string_view method, const Headers& metadata,
                                   std::string_view message, TimePoint deadline) {
  Headers headers;
  if (deadline != kNever) headers.add("grpc-timeout", format_grpc_timeout(deadline - now()));
  add_metadata(headers, metadata);
  const GrpcPrefix prefix(message.size());
  const Http2Channel::Outgoing request{"POST",   method,         kOwnFields,
                                       &headers, prefix.bytes(), message};
  Http2Channel::Opened opened = co_await channel_->call(request, deadline);
  if (!opened) co_return opened.error();
  ClientCall call(*channel_, std::move(*opened));
  co_return co_await call.reply(deadline);
}

Task<GrpcClient::Opened> GrpcClient::open(std::string_view method, const Headers& metadata,
                                          TimePoint deadline) {
  Headers headers;
  add_metadata(headers, metadata);
  const Http2Channel::Outgoing request{"POST", method, kOwnFields, &headers};
  Http2Channel::Opened opened = co_await channel_->open(request, deadline);
  if (!opened) co_return opened.error();
  co_return std::unique_ptr<GrpcStream>(
      std::make_unique<ClientCall>(*channel_, std::move(*opened)));
}

Task<Status> GrpcClient::reach() { return channel_->reach(kNever); }

}  // namespace pillion::net
