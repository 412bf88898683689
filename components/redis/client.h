#pragma once

#include <optional>
#include <string>
#include <vector>

#include "components/redis/pipeline.h"
#include "components/redis/topology.h"

namespace pillion::redis {

// Redis as its users see it, be it one server, a master behind Sentinels or a Cluster. It must
// outlive the Tasks that it returns.
class Client {
 public:
  explicit Client(Server server);

  // A reply for each command, the server's errors among them. The commands of a call on one key
  // run in order. So do calls, except that one that was redirected or whose connection broke is
  // sent again, and after a break it may run twice. After an error or a cancellation it may or
  // may not have run. Requires: all keys of a command share a Cluster slot.
  Task<Result<std::vector<Reply>>> run(const Commands& commands) {
    return topology_ ? run_routed(commands) : run_direct(commands);
  }

  // The same, but the first error from the server fails the call.
  Task<Result<std::vector<Reply>>> run_checked(const Commands& commands);

  [[nodiscard]] const Server& server() const { return direct_.server(); }

 private:
  friend class Line;

  Task<Result<std::vector<Reply>>> run_direct(const Commands& commands);
  Task<Result<std::vector<Reply>>> run_routed(const Commands& commands);

  Pipeline direct_;  // never connects where there is a topology
  std::optional<Topology> topology_;
};

// A connection of the caller's own to the server that has a key, for commands that block. It is
// closed if that server stops being a master. After any error, drop() it.
class Line {
 public:
  Line(Client& client, std::string_view key);

  Task<Status> connect();
  void drop();
  // Null unless it is connected.
  Connection* connection() { return tie_.connection ? &*tie_.connection : nullptr; }

  // The reply to one command, which is followed through redirections. Requires: it is connected.
  Task<Result<Reply>> ask(const Commands& command, Duration patience);

 private:
  Task<Status> connect_to(Address address);

  Client& client_;
  std::int64_t slot_;
  Topology::Tie tie_;
  bool asking_ = false;
};

}  // namespace pillion::redis
