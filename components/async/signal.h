#pragma once

#include "components/async/loop.h"

namespace pillion {

// A condition variable for coroutines. It remembers nothing, so wait in a loop on the condition:
//
//   while (queue_.empty()) co_await changed_.wait();
class Signal {
 public:
  // Gives true when notified, false when `deadline` passed first.
  Wait wait(TimePoint deadline = kNever) { return {&waiting_, deadline}; }

  // Waiters resume later in this turn of the loop, in the order they came.
  void notify() {
    while (!waiting_.empty()) waiting_.front().wake();
  }

  [[nodiscard]] bool awaited() const { return !waiting_.empty(); }

 private:
  Queue<Wait> waiting_;
};

// Something that happens once and stays so.
class Latch {
 public:
  void set() {
    set_ = true;
    signal_.notify();
  }
  [[nodiscard]] bool is_set() const { return set_; }

  // Gives true once set, false when `deadline` passed first.
  Task<bool> wait(TimePoint deadline = kNever) {
    if (!set_) co_await signal_.wait(deadline);
    co_return set_;
  }

 private:
  Signal signal_;
  bool set_ = false;
};

}  // namespace pillion
