#pragma once

#include <cstddef>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "components/async/scope.h"
#include "components/async/signal.h"
#include "components/redis/connection.h"
#include "components/redis/protocol.h"
#include "components/redis/server.h"

namespace pillion::redis {

// A Redis server as its users see it. All callers share one pipelined connection, which is made
// when it is needed, and the commands of one turn of the loop share one write. Only this class
// decides which address a command goes to. It must outlive the Tasks that it returns.
class Client {
 public:
  explicit Client(Server server) : server_(std::move(server)) {}

  // A reply for each command, the server's errors among them. Calls are sent and answered in the
  // order they were made, except that one whose connection broke before its first reply is sent
  // again, and so may run twice. After an error or a cancellation it may or may not have run.
  Task<Result<std::vector<Reply>>> run(const Commands& commands);

  // The same, but the first error from the server fails the call.
  Task<Result<std::vector<Reply>>> run_checked(const Commands& commands);

  // A connection of the caller's own, for a command that blocks.
  [[nodiscard]] Task<Result<Connection>> dial() const { return Connection::open(server_); }

  [[nodiscard]] const Server& server() const { return server_; }

 private:
  class Call;
  struct Awaited {
    Call* call;  // null once cancelled
    std::size_t replies;
  };

  void enqueue(const Commands& commands, Call& call);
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
