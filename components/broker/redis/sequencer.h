#pragma once

#include <cstddef>
#include <vector>

#include "components/broker/redis/fetcher.h"
#include "components/broker/redis/group.h"
#include "components/broker/redis/inbox.h"
#include "components/broker/redis/leases.h"
#include "components/broker/redis/owners.h"

namespace pillion::broker::redis {

// Supplies the Inbox of a group's only consumer, in stream order. It takes over pending entries
// whoever has them, and passes on a new entry only if none is pending before it: a predecessor's
// read, or a lost one of our own, may still be taking some.
class Sequencer {
 public:
  Sequencer(Group& group, const Names& names, Leases& leases, Inbox& inbox, Fetcher& fetcher)
      : group_(group), names_(names), leases_(leases), inbox_(inbox), fetcher_(fetcher) {}

  // Runs until it is cancelled.
  Task<> run();

 private:
  Task<Status> take_over(std::size_t room);
  Task<Status> read(std::size_t room);

  Group& group_;
  const Names& names_;
  Leases& leases_;
  Inbox& inbox_;
  Fetcher& fetcher_;
  EntryId next_;        // whatever is pending before this has been passed on
  bool behind_ = true;  // something may be pending from there on
};

}  // namespace pillion::broker::redis
