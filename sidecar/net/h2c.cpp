#include "sidecar/net/h2c.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "cloudevents/base64.h"
#include "sidecar/net/http2_server.h"
#include "sidecar/net/wire.h"

namespace pillion::net {
namespace {

using Received = Http2Stream::Received;

constexpr std::size_t kSettingSize = 6;

void write(Http2Stream& stream, const Response& response, bool head_only) {
  const fmt::format_int status(response.status);
  const fmt::format_int length(response.body.size());
  const std::array<Headers::Field, 2> own{
      {{":status", status.c_str()}, {"content-length", length.c_str()}}};
  const bool sized = may_have_body(response.status);
  const bool last = head_only || !sized || response.body.empty();
  stream.respond(OwnFields(own).first(sized ? 2 : 1), response.headers, last);
  stream.write(response.body);
  stream.finish();
}

Task<> answer(Http2Stream& stream, Request& request, const HttpHandler& handler, Seat& seat) {
  const Seat::Busy busy = seat.occupy();
  const bool head_only = request.method == "HEAD";
  const std::optional<Response> response = co_await stream.while_open(handler(request), kNever);
  if (!response) co_return;
  const bool heard = stream.open();
  write(stream, *response, head_only);
  if (heard && response->on_sent) response->on_sent();
}

Task<> read_and_answer(Http2Stream& stream, const ServerLimits& limits, const HttpHandler& handler,
                       Seat& seat) {
  Http2Stream::Head& head = stream.head();
  if (head.too_large) {
    write(stream, refusal(431, head_too_large(limits.max_header)), head.method == "HEAD");
    co_return co_await stream.linger(deadline_in(limits.linger));
  }

  Request request{.method = std::move(head.method),
                  .target = std::move(head.path),
                  .headers = std::move(head.headers),
                  .host = std::move(head.authority)};
  if (head.expects_continue && head.content_length <= limits.max_body) stream.invite_body();
  const Received received =
      co_await stream.receive_body(request.body, limits.max_body, deadline_in(limits.io_timeout));
  if (received == Received::kCutOff) co_return;
  if (received == Received::kTimeout) co_return write(stream, too_slow(), false);
  request.body_too_large = received == Received::kFull;
  if (received == Received::kNoRoom) {
    write(stream, no_room(), request.method == "HEAD");
  } else {
    co_await answer(stream, request, handler, seat);
  }
  if (received != Received::kEnded) co_await stream.linger(deadline_in(limits.linger));
}

}  // namespace

std::optional<std::string> decode_http2_settings(std::string field) {
  std::ranges::replace(field, '-', '+');
  std::ranges::replace(field, '_', '/');
  std::optional<std::string> settings = base64::decode(field);
  return settings && settings->size() % kSettingSize == 0 ? settings : std::nullopt;
}

Task<> serve_h2c(Stream socket, const ServerLimits& limits, const HttpHandler& handler, Seat& seat,
                 std::optional<H2cUpgrade> upgrade) {
  const Http2ServerConnection::Responder answer_first = [&](Http2Stream& stream) {
    return answer(stream, upgrade->request, handler, seat);
  };
  Http2ServerConnection connection(std::move(socket), limits, seat, [&](Http2Stream& stream) {
    return read_and_answer(stream, limits, handler, seat);
  });
  if (upgrade &&
      !connection.upgrade(upgrade->settings, upgrade->request.method == "HEAD", answer_first)) {
    co_return;
  }
  co_await connection.run();
}

}  // namespace pillion::net
