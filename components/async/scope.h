#pragma once

#include <cstddef>
#include <optional>
#include <utility>

#include "components/async/loop.h"
#include "components/async/signal.h"
#include "components/async/task.h"

namespace pillion {

// The owner of Tasks that run in the background. Destroying it cancels them, so declare it after
// the members that they use. An exception that leaves one of them is a bug and ends Loop::run().
class Scope {
 public:
  Scope() = default;
  Scope(const Scope&) = delete;
  Scope& operator=(const Scope&) = delete;
  ~Scope() { cancel(); }

  // Runs `task` at once, up to its first wait.
  void spawn(Task<> task);

  // Waits until no Task is left; false when `deadline` passed first.
  Task<bool> join(TimePoint deadline = kNever);

  // Destroys every Task where it waits. Requires: none of them is running.
  void cancel();

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }

 private:
  struct Child : Queued {
    std::coroutine_handle<> coroutine;
  };
  struct Root;

  Root adopt(Task<> task);

  Queue<Child> children_;
  std::size_t size_ = 0;
  Signal emptied_;
};

namespace detail {

template <class T>
Task<> keep_result(Task<T> task, std::optional<T>& result) {
  T value = co_await task;
  result.emplace(std::move(value));
}

}  // namespace detail

// The result of `task`; or nothing, with `task` cancelled, when `deadline` passes first.
template <class T>
Task<std::optional<T>> before(TimePoint deadline, Task<T> task) {
  if (deadline == kNever) co_return co_await task;
  std::optional<T> result;
  Scope scope;
  scope.spawn(detail::keep_result(std::move(task), result));
  co_await scope.join(deadline);
  co_return result;
}

// The same for a Task with no result: whether it ended in time.
Task<bool> before(TimePoint deadline, Task<> task);

}  // namespace pillion
