#pragma once

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set_hook.hpp>
#include <coroutine>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>

#include "components/async/task.h"
#include "components/base/duration.h"

namespace pillion {

class Poller;

// A member of a Queue. It leaves the queue when it is destroyed.
using Queued =
    boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

// A list that owns nothing and never allocates: its members usually live in coroutine frames.
template <class T>
using Queue = boost::intrusive::list<T, boost::intrusive::constant_time_size<false>>;

// A suspended coroutine: the one awaitable that every wait is made of. Awaiting it gives true
// when it was woken and false when its deadline passed.
class [[nodiscard]] Wait : public Queued {
 public:
  // Waits in `queue`, if there is one.
  Wait(Queue<Wait>* queue, TimePoint deadline) : queue_(queue), deadline_(deadline) {}
  Wait(const Wait&) = delete;
  Wait& operator=(const Wait&) = delete;
  ~Wait() = default;

  // Takes it out of its queue, to be resumed later in this turn of the loop; never at once.
  void wake();

  static bool await_ready() { return false; }
  void await_suspend(std::coroutine_handle<> coroutine);
  bool await_resume() const { return woken(); }

 protected:
  [[nodiscard]] bool woken() const { return woken_; }

 private:
  friend class Loop;
  using TimerHook =
      boost::intrusive::set_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

  Queue<Wait>* queue_;
  TimePoint deadline_;
  TimerHook timer_;
  std::coroutine_handle<> coroutine_;
  bool woken_ = false;
};

// The event loop of a thread. All state belongs to it, so nothing takes a lock; other threads
// reach it through post() alone. Make it before anything that waits, and destroy it last.
//
// A turn first collects all I/O that is ready and then resumes coroutines in the order they were
// woken. A writer woken by the first of many requests thus runs after the last: that is how work
// is batched without a timer.
class Loop {
 public:
  // In simulated time, the clock jumps to the next deadline whenever nothing else can run.
  enum class Time : std::uint8_t { kReal, kSimulated };

  explicit Loop(Time time = Time::kReal);
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  ~Loop();

  static Loop& current();

  // Turns until `task` ends. An exception that leaves any Task of any Scope leaves here too.
  void run(Task<> task);

  // Runs `function` on the loop. Safe on any thread while the loop exists.
  void post(std::function<void()> function);

  [[nodiscard]] TimePoint now() const;
  Poller& poller();

 private:
  friend class Wait;
  friend class Scope;
  struct State;

  void turn();
  void collect_io();
  void make_ready(Wait& wait);
  void fail(std::exception_ptr exception);

  std::unique_ptr<State> state_;
};

inline TimePoint now() { return Loop::current().now(); }

// now() + `duration`, or kNever where that would overflow.
TimePoint deadline_in(Duration duration);

inline Wait sleep_until(TimePoint deadline) { return {nullptr, deadline}; }
inline Wait sleep_for(Duration duration) { return sleep_until(deadline_in(duration)); }

// Lets I/O and every coroutine that is ready go first.
inline Wait yield() { return sleep_until(TimePoint::min()); }

}  // namespace pillion
