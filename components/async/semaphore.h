#pragma once

#include <cstddef>
#include <limits>
#include <memory>

#include "components/async/loop.h"

namespace pillion {

// Limits how many do something at once. Waiters are served in the order they came.
class Semaphore {
  struct Release {
    void operator()(Semaphore* semaphore) const { semaphore->release(); }
  };

 public:
  // One place, given back when this is destroyed or reset. It must not outlive its Semaphore.
  using Permit = std::unique_ptr<Semaphore, Release>;

  static constexpr std::size_t kUnlimited = std::numeric_limits<std::size_t>::max();

  explicit Semaphore(std::size_t places) : free_(places) {}

  Task<Permit> acquire();

 private:
  class Turn;

  void release();

  std::size_t free_;
  Queue<Wait> waiting_;
};

}  // namespace pillion
