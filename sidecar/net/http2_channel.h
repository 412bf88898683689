#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "sidecar/net/client.h"
#include "sidecar/net/http2_session.h"

namespace pillion::net {

// The client's side of HTTP/2 to one server. New streams share one connection, made when it is
// needed; one that the server has said GOAWAY on lives until its streams end.
class Http2Channel {
 public:
  struct Outgoing {
    std::string_view method;
    std::string_view path;
    OwnFields own;  // after the pseudo-headers
    const Headers* headers = nullptr;
    std::string_view prefix;  // of the body
    std::string_view body;
  };

  using Opened = Result<std::unique_ptr<Http2Stream>, TransportError>;

  explicit Http2Channel(ClientOptions options);

  [[nodiscard]] const ClientOptions& options() const { return options_; }

  Task<Status> reach(TimePoint deadline);

  // Sends a whole request, again where that is safe, and waits for the head of its response.
  Task<Opened> call(const Outgoing& request, TimePoint deadline);

  // Sends the head of a request alone, and leaves its body to the caller.
  Task<Opened> open(const Outgoing& request, TimePoint deadline);

  // The error of a request that was sent and then had `problem`.
  [[nodiscard]] TransportError failure(std::string_view problem, TimePoint deadline) const;

 private:
  struct Attempt {
    Latch done;
    Status status;
  };

  [[nodiscard]] bool connected() const { return current_ != nullptr && current_->takes_requests(); }
  Task<> carry_connection();
  void end_attempt(Status status);
  Task<Status> await_room(TimePoint deadline);
  std::unique_ptr<Http2Stream> start(const Outgoing& request, bool last);

  ClientOptions options_;
  std::string authority_;
  std::vector<Headers::Field> fields_;
  Http2Session* current_ = nullptr;
  std::shared_ptr<Attempt> attempt_;  // while a connection is being made
  Scope connections_;
};

}  // namespace pillion::net
