#pragma once

#include <coroutine>
#include <exception>
#include <optional>
#include <type_traits>
#include <utility>

#include "components/async/frames.h"

namespace pillion {
namespace detail {

template <class T>
struct Returned {
  void return_value(T result) { value.emplace(std::move(result)); }
  T take() { return std::move(*value); }
  std::optional<T> value;
};

template <>
struct Returned<void> {
  void return_void() {}
  void take() {}
};

}  // namespace detail

// A coroutine that starts when it is awaited, once.
//
// Destroying a Task cancels it: its locals are destroyed where it waits, and so are the Tasks
// that it waits for. There is no other cancellation, so whatever must be undone is undone by a
// destructor. A Task must not be destroyed while it runs, as by its own doing.
//
// Arguments that are references or views must outlive the Task, which they do when it is awaited
// in the statement that makes it. g++ 12 can destroy a lambda or braced temporary twice in a
// statement that awaits (GCC bugs 101367, 101976): name such arguments first.
template <class T = void>
class [[nodiscard]] Task {
 public:
  struct promise_type : detail::Returned<T>, ReusedFrame {
    struct ResumeCaller : std::suspend_always {
      std::coroutine_handle<> await_suspend(std::coroutine_handle<promise_type> self) noexcept {
        return self.promise().caller;
      }
    };

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() noexcept { return {}; }
    ResumeCaller final_suspend() noexcept { return {}; }
    void unhandled_exception() { exception = std::current_exception(); }

    std::coroutine_handle<> caller = std::noop_coroutine();
    std::exception_ptr exception;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  Task& operator=(Task&&) = delete;
  ~Task() {
    if (handle_) handle_.destroy();
  }

  // The body runs here, as a plain call, so a Task that ends without waiting never suspends its
  // caller. A loop of such Tasks thus keeps a flat stack even where the compiler makes no tail
  // calls, as under the sanitizers.
  bool await_ready() {
    handle_.resume();
    return handle_.done();
  }
  void await_suspend(std::coroutine_handle<> caller) { handle_.promise().caller = caller; }
  T await_resume() {
    if (handle_.promise().exception) std::rethrow_exception(handle_.promise().exception);
    return handle_.promise().take();
  }

 private:
  using Handle = std::coroutine_handle<promise_type>;
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

}  // namespace pillion
