#pragma once

#include <string>

#include "components/async/scope.h"
#include "components/broker/redis/alarm.h"
#include "components/broker/redis/group.h"

namespace pillion::broker::redis {

// Tells a group's replicas, over Redis Pub/Sub, that entries were handed back: a blocked read
// wakes only for new ones. It only saves time. A replica that misses a notice, or whose ACL
// forbids the channel, finds the entries at its next scan.
class Notices {
 public:
  // Rings an alarm at each notice for a group, while it lives.
  class Interest : public Queued {
   public:
    Interest(Notices& notices, const Group& group, Alarm& alarm);

    // Sends a notice for this group.
    Task<> announce();

   private:
    friend class Notices;

    Client& client_;
    std::string subject_;
    Alarm& alarm_;
  };

  explicit Notices(Client& client) : client_(client) {}

 private:
  Task<> keep_listening();
  Task<Status> listen(int& failures);

  Client& client_;
  Queue<Interest> interests_;
  Scope scope_;
};

}  // namespace pillion::broker::redis
