#pragma once

#include <optional>
#include <utility>

#include "components/async/socket.h"
#include "components/async/task.h"
#include "components/redis/protocol.h"
#include "components/redis/server.h"

namespace pillion::redis {

// One connection, logged in and on its database. After any error, drop it.
class Connection {
 public:
  // An error is retryable unless the server or its certificate contradicts the settings.
  static Task<Result<Connection>> open(const Server& server);

  void send(const Commands& commands);

  // Waits for the next reply: until `deadline` for its first bytes, and for the read timeout
  // between the rest. If cancelled, nothing is lost.
  Task<Result<Reply>> read(TimePoint deadline);

  // The next reply, if all of it has arrived.
  Result<std::optional<Reply>> poll();

  Stream& stream() { return stream_; }

 private:
  Connection(Stream stream, Duration read_timeout)
      : stream_(std::move(stream)), read_timeout_(read_timeout) {}

  Task<Status> greet(const Server& server);

  Stream stream_;
  Duration read_timeout_;
  ReplyReader reader_;
};

}  // namespace pillion::redis
