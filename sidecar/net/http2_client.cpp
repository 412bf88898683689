#include <fmt/format.h>

#include "sidecar/net/http2_channel.h"
#include "sidecar/net/http_client.h"
#include "sidecar/net/url.h"
#include "sidecar/net/wire.h"

namespace pillion::net {
namespace {

using Received = Http2Stream::Received;

class Http2Client final : public HttpClient {
 public:
  explicit Http2Client(ClientOptions options) : channel_(std::move(options)) {}

  Task<HttpResult> send(RequestView request, TimePoint deadline) override {
    const std::string target = escape_target(request.target);
    const fmt::format_int size(request.body.size());
    const Headers::Field length{"content-length", size.c_str()};
    const Http2Channel::Outgoing outgoing{.method = request.method,
                                          .path = target,
                                          .own = OwnFields(&length, states_length(request) ? 1 : 0),
                                          .headers = request.headers,
                                          .body = request.body};
    const Http2Channel::Opened opened = co_await channel_.call(outgoing, deadline);
    if (!opened) co_return opened.error();

    Http2Stream& stream = **opened;
    Response response{.status = stream.head().status, .headers = std::move(stream.head().headers)};
    if (request.method == "HEAD" || !may_have_body(response.status)) co_return response;
    const std::size_t limit = channel_.options().max_response;
    const Received received = co_await stream.receive_body(response.body, limit, deadline);
    if (received == Received::kEnded) co_return response;
    co_return channel_.failure(
        received == Received::kFull ? body_too_large(limit) : stream.problem(), deadline);
  }

  Task<Status> reach() override { return channel_.reach(kNever); }

 private:
  Http2Channel channel_;
};

}  // namespace

std::unique_ptr<HttpClient> make_http2_client(ClientOptions options) {
  return std::make_unique<Http2Client>(std::move(options));
}

}  // namespace pillion::net
