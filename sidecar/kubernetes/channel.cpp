#include "sidecar/kubernetes/channel.h"

#include <fmt/core.h>

#include "components/async/loop.h"

namespace pillion::kubernetes {
namespace {

constexpr Duration kCallPatience = 10s;
constexpr std::size_t kLargestReply = std::size_t{64} << 20U;

}  // namespace

Result<std::shared_ptr<Channel>> Channel::make(const Service& service, const Identity* ours) {
  Result<SpiffeTls> tls = SpiffeTls::make(service.anchors, service.spiffe_id, ours);
  if (!tls) return tls.error();
  return std::make_shared<Channel>(service.address, std::move(*tls));
}

Channel::Channel(const Address& address, SpiffeTls tls)
    : tls_(std::move(tls)),
      client_({.address = address, .tls = tls_.context(), .max_response = kLargestReply}) {}

Task<Result<std::string>> Channel::call(std::string_view method, std::string_view request) {
  const net::Headers none;
  net::GrpcResult reply = co_await client_.unary(method, none, request, deadline_in(kCallPatience));
  if (!reply) co_return fail(reply.error());
  if (!reply->status.ok()) co_return error_of(reply->status);
  co_return std::move(reply->message);
}

Task<Result<std::unique_ptr<net::GrpcStream>>> Channel::watch(std::string_view method,
                                                              std::string_view request) {
  const net::Headers none;
  net::GrpcClient::Opened stream = co_await client_.open(method, none, deadline_in(kCallPatience));
  if (!stream) co_return fail(stream.error());
  co_await (*stream)->write(request);  // a failure shows in the first read
  (*stream)->end_writes();
  co_return std::move(*stream);
}

Error Channel::fail(const net::TransportError& error) {
  suspect_ = true;
  return Error::unavailable(tls_.refusal().empty() ? error.message : tls_.refusal());
}

Error error_of(const net::GrpcStatus& status) {
  if (status.ok()) return {Error::Kind::kClosed, "it ended the call"};
  return Error::unavailable(
      fmt::format("it answers {}: {:.1000}", net::name_of(status.code), status.message));
}

}  // namespace pillion::kubernetes
