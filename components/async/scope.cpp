#include "components/async/scope.h"

namespace pillion {

// A coroutine that counts as a child of its Scope for as long as its frame lives.
struct Scope::Root {
  struct promise_type : Child, ReusedFrame {
    promise_type(Scope& scope, Task<>& /*task*/) : owner(scope) {
      coroutine = std::coroutine_handle<promise_type>::from_promise(*this);
      owner.children_.push_back(*this);
      ++owner.size_;
    }
    promise_type(const promise_type&) = delete;
    promise_type& operator=(const promise_type&) = delete;
    ~promise_type() {
      if (--owner.size_ == 0) owner.emptied_.notify();
    }

    static Root get_return_object() { return {}; }
    static std::suspend_never initial_suspend() noexcept { return {}; }
    static std::suspend_never final_suspend() noexcept { return {}; }
    static void return_void() {}
    static void unhandled_exception() { Loop::current().fail(std::current_exception()); }

    Scope& owner;
  };
};

Scope::Root Scope::adopt(Task<> task) {
  Task<> body = std::move(task);  // a local, so that it is gone before the promise counts it out
  co_await body;
}

void Scope::spawn(Task<> task) { adopt(std::move(task)); }

Task<bool> Scope::join(TimePoint deadline) {
  while (!empty()) {
    const bool notified = co_await emptied_.wait(deadline);
    if (!notified) break;
  }
  co_return empty();
}

void Scope::cancel() {
  while (!children_.empty()) children_.back().coroutine.destroy();
}

Task<bool> before(TimePoint deadline, Task<> task) {
  Scope scope;
  scope.spawn(std::move(task));
  co_return co_await scope.join(deadline);
}

}  // namespace pillion
