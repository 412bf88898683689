#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/scope.h"
#include "sidecar/net/grpc_client.h"
#include "sidecar/pluggable/pluggable.h"

namespace pillion::pluggable {

// How long a component may take over a call, Init apart.
inline constexpr Duration kCallTimeout = 15s;

// Refuses what protobuf's strings cannot carry.
Status check_text(std::string_view topic, const Metadata& metadata);

// Calls to one run of the component's process. Errors name the socket and the method.
class Session {
 public:
  explicit Session(const Options& options);

  // The reply's bytes.
  Task<Result<std::string>> call(std::string_view method, std::string request = {},
                                 Duration timeout = kCallTimeout);

  // The stream must not outlive this.
  Task<Result<std::unique_ptr<net::GrpcStream>>> open(std::string_view method);

  [[nodiscard]] Error failure(std::string_view method, const net::GrpcStatus& status) const;
  // All but a timeout also end the session, since the process may be gone.
  Error failure(std::string_view method, const net::TransportError& error);

  // Another process has taken the socket.
  [[nodiscard]] bool replaced() const;
  // False once a call might reach a process that has not had Init.
  [[nodiscard]] bool current() const { return !lost_ && !replaced(); }

 private:
  std::string socket_;
  std::string stamp_;  // of the socket's file
  net::Headers headers_;
  net::GrpcClient client_;
  bool lost_ = false;
};

// Gives each run of the component's process its Init before anything else.
class Link {
 public:
  explicit Link(Options options) : options_(std::move(options)) {}

  // The current session, or one try to begin another, which concurrent callers share.
  Task<Result<std::shared_ptr<Session>>> session();

  // Asks the component to send no more, without waiting for its answer.
  void pause();

  [[nodiscard]] const std::string& name() const { return options_.name; }
  // What the latest session's component offers, in Dapr's words.
  [[nodiscard]] const std::vector<std::string>& features() const { return features_; }
  [[nodiscard]] bool offers(std::string_view feature) const;

 private:
  Task<> begin_session();
  Task<Status> initialize(Session& session);

  Options options_;
  std::vector<std::string> features_;
  Result<std::shared_ptr<Session>> latest_ = Error::unavailable("the component is not open");
  Scope beginning_;
  Scope pausing_;
};

}  // namespace pillion::pluggable
