#pragma once

#include <cstddef>
#include <vector>

#include "components/broker/redis/alarm.h"
#include "components/broker/redis/group.h"
#include "components/broker/redis/inbox.h"
#include "components/broker/redis/owners.h"

namespace pillion::broker::redis {

// Reads a group's new entries into an Inbox, on a connection of its own since the read blocks.
class Fetcher {
 public:
  Fetcher(Group& group, Names& names, Inbox& inbox, Alarm& scan)
      : group_(group),
        names_(names),
        inbox_(inbox),
        scan_(scan),
        line_(group.client(), group.topic()) {}

  // Runs until it is cancelled.
  Task<> run();

  // One read, which waits for up to `block` and may bring nothing. For use in place of run().
  Task<Result<std::vector<Entry>>> fetch(std::size_t count, Duration block);

  // Ends the connection, and waits until Redis has too: after that no blocked read of ours can
  // take an entry. Requires: run() was cancelled.
  Task<> hang_up(TimePoint deadline);

 private:
  Task<Result<Reply>> read(std::size_t count, Duration block);
  void drop_connection();
  Task<> watch_lost_read();

  Group& group_;
  Names& names_;
  Inbox& inbox_;
  Alarm& scan_;
  pillion::redis::Line line_;
  Scope watching_;
};

}  // namespace pillion::broker::redis
