#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "sidecar/kubernetes/spiffe.h"
#include "sidecar/net/grpc_client.h"

namespace pillion::kubernetes {

// One service of the control plane: where it is, and who it must prove to be.
struct Service {
  Address address;
  std::string spiffe_id;
  std::string anchors;  // PEM
};

// Calls a Service, connecting when it must. It must outlive its streams.
class Channel {
 public:
  // `ours` may be null.
  static Result<std::shared_ptr<Channel>> make(const Service& service, const Identity* ours);

  Channel(const Address& address, SpiffeTls tls);

  // The reply's message. Any status but OK is an error.
  Task<Result<std::string>> call(std::string_view method, std::string_view request);

  // Starts a call that has one request and a stream of replies.
  Task<Result<std::unique_ptr<net::GrpcStream>>> watch(std::string_view method,
                                                       std::string_view request);

  // Whether a call has gone unanswered. The connection may then be dead without a sign, so make
  // another Channel.
  [[nodiscard]] bool suspect() const { return suspect_; }

 private:
  Error fail(const net::TransportError& error);

  SpiffeTls tls_;
  net::GrpcClient client_;
  bool suspect_ = false;
};

// The status of a call that the server ended.
Error error_of(const net::GrpcStatus& status);

}  // namespace pillion::kubernetes
