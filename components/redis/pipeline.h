#pragma once

#include <cstddef>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/scope.h"
#include "components/async/signal.h"
#include "components/redis/connection.h"
#include "components/redis/protocol.h"
#include "components/redis/server.h"

namespace pillion::redis {

// The connection to one address that all callers share. It is made when it is needed, and the
// commands of one turn of the loop share one write. Calls are answered in the order they were
// sent, and none is sent twice. It must outlive its Calls.
class Pipeline {
  struct Awaited;

 public:
  // Lives in its caller's frame. Its replies still have to be read if that is destroyed.
  class Call {
   public:
    Call() = default;
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call();

    [[nodiscard]] bool pending() const { return place_ != nullptr; }
    Wait wait() { return finished_.wait(); }
    // Whether it failed in a way that a new connection may mend.
    [[nodiscard]] bool broke() const {
      return !status && status.error().retryable() && status.error().kind != Error::Kind::kTimeout;
    }

    std::vector<Reply> replies;
    Status status;

   private:
    friend class Pipeline;
    void finish(Status result);

    Awaited* place_ = nullptr;
    Signal finished_;
  };

  explicit Pipeline(Server server) : server_(std::move(server)) {}

  // Requires: `bytes` holds `count` commands, one at least.
  void send(std::string_view bytes, std::size_t count, Call& call);

  // Closes the connection and fails the calls that are pending.
  void interrupt(const Error& error);

  [[nodiscard]] const Server& server() const { return server_; }

 private:
  struct Awaited {
    Call* call;  // null once cancelled
    std::size_t replies;
  };

  Task<> stay_connected();
  Task<Status> serve();
  Task<> read_replies(Status& ended);
  Status hand_out_replies();
  void fail_calls(const Error& error);
  void log_health(const Status& status);

  enum class Health : std::uint8_t { kNeverReached, kUp, kLost };

  Server server_;
  std::optional<Connection> connection_;
  std::string unsent_;  // what waits for a connection
  std::deque<Awaited> awaited_;
  TimePoint progress_at_;
  bool demoted_ = false;  // the server has become a replica, and its name may lead elsewhere now
  Health health_ = Health::kNeverReached;
  Signal work_;
  Scope scope_;
};

}  // namespace pillion::redis
