#pragma once

#include "components/async/loop.h"

namespace pillion {

// Lets the coroutines that are ready go first, without waiting for the next turn of the loop. A
// writer does this so that those who were woken after it can still share its write.
struct GoLast : Wait {
  GoLast() : Wait(nullptr, kNever) {}
  void await_suspend(std::coroutine_handle<> coroutine) {
    Wait::await_suspend(coroutine);
    wake();
  }
};

}  // namespace pillion
