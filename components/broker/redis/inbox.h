#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "components/async/signal.h"
#include "components/broker/broker.h"
#include "components/broker/redis/entry.h"
#include "components/broker/redis/leases.h"

namespace pillion::broker::redis {

// Where entries wait for receive(). Its suppliers run in the background, so that cancelling a
// receive() interrupts no command, and they fetch only what a receive() has asked for.
class Inbox {
 public:
  explicit Inbox(Leases& leases) : leases_(leases) {}

  Task<Result<std::vector<Delivery>>> receive(std::size_t limit);

  // Waits until a receive() has nothing to return; gives its limit.
  Task<std::size_t> demand();

  void add(Entry entry, int attempts);
  // Ends the receive() that is waiting, if there is one.
  void fail(Error error);

  // Waits until deliveries have been lying here with no receive() for `patience`, and takes them.
  Task<std::vector<Delivery>> take_uncollected(Duration patience);

 private:
  class Receiving;

  Leases& leases_;
  std::vector<Delivery> ready_;
  std::optional<Error> error_;
  std::size_t limit_ = 0;  // zero unless a receive() is pending
  std::uint64_t receives_ = 0;
  Signal wanted_;
  Signal supplied_;
  Signal left_over_;
};

}  // namespace pillion::broker::redis
