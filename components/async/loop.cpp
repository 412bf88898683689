#include "components/async/loop.h"

#include <boost/intrusive/set.hpp>
#include <cassert>
#include <optional>

#include "components/async/poller.h"
#include "components/async/scope.h"

namespace pillion {

namespace intrusive = boost::intrusive;

namespace {

// Coroutines that keep waking each other must not starve I/O.
constexpr int kMostResumesPerTurn = 4096;

thread_local Loop* current_loop = nullptr;

}  // namespace

struct Loop::State {
  struct Earlier {
    bool operator()(const Wait& a, const Wait& b) const { return a.deadline_ < b.deadline_; }
  };

  Poller poller;
  std::optional<TimePoint> simulated_now;

  Queue<Wait> ready;
  intrusive::multiset<Wait, intrusive::member_hook<Wait, Wait::TimerHook, &Wait::timer_>,
                      intrusive::compare<Earlier>, intrusive::constant_time_size<false>>
      timers;
  std::exception_ptr failure;
};

void Wait::wake() {
  woken_ = true;
  Loop::current().make_ready(*this);
}

void Wait::await_suspend(std::coroutine_handle<> coroutine) {
  coroutine_ = coroutine;
  if (queue_ != nullptr) queue_->push_back(*this);
  if (deadline_ != kNever) Loop::current().state_->timers.insert(*this);
}

Loop::Loop(Time time) : state_(std::make_unique<State>()) {
  assert(current_loop == nullptr);
  current_loop = this;
  if (time == Time::kSimulated) state_->simulated_now = TimePoint(24h);
}

Loop::~Loop() {
  state_.reset();
  current_loop = nullptr;
}

Loop& Loop::current() {
  assert(current_loop != nullptr);
  return *current_loop;
}

void Loop::run(Task<> task) {
  Scope scope;
  scope.spawn(std::move(task));
  while (!scope.empty() && !state_->failure) turn();
  if (state_->failure) std::rethrow_exception(std::exchange(state_->failure, nullptr));
}

void Loop::post(std::function<void()> function) { state_->poller.post(std::move(function)); }

TimePoint Loop::now() const {
  return state_->simulated_now ? *state_->simulated_now : std::chrono::steady_clock::now();
}

Poller& Loop::poller() { return state_->poller; }

void Loop::turn() {
  State& state = *state_;
  collect_io();

  const TimePoint time = now();
  while (!state.timers.empty() && state.timers.begin()->deadline_ <= time) {
    make_ready(*state.timers.begin());
  }

  for (int i = 0; i < kMostResumesPerTurn && !state.ready.empty() && !state.failure; ++i) {
    const std::coroutine_handle<> coroutine = state.ready.front().coroutine_;
    state.ready.pop_front();
    coroutine.resume();
  }
}

// With nothing to run, waits for I/O, a post or the next deadline.
void Loop::collect_io() {
  State& state = *state_;
  const TimePoint next = state.timers.empty() ? kNever : state.timers.begin()->deadline_;
  if (!state.ready.empty() || next <= now()) {
    state.poller.poll();
  } else if (!state.simulated_now || next == kNever) {
    state.poller.wait(next);
  } else if (!state.poller.poll()) {
    state.simulated_now = next;
  }
}

void Loop::make_ready(Wait& wait) {
  wait.unlink();
  wait.timer_.unlink();
  state_->ready.push_back(wait);
}

void Loop::fail(std::exception_ptr exception) {
  if (!state_->failure) state_->failure = std::move(exception);
}

TimePoint deadline_in(Duration duration) {
  const TimePoint start = now();
  return duration >= kNever - start ? kNever : start + duration;
}

}  // namespace pillion
