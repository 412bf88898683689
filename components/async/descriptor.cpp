#include "components/async/descriptor.h"

#include <sys/epoll.h>

#include <cerrno>

#include "components/async/poller.h"
#include "components/async/signal.h"

namespace pillion {

// Level-triggered, and watched until it is ready with nobody waiting. So a reader that drains it
// and waits again makes no call to epoll_ctl.
struct Descriptor::State final : Poller::Watcher {
  explicit State(int number) : descriptor(number) {}
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() override { stop_watching(); }

  void on_events(std::uint32_t /*events*/) override {
    if (!ready.awaited()) stop_watching();
    ready.notify();
  }

  void stop_watching() {
    if (std::exchange(watched, false)) Loop::current().poller().forget(descriptor.number());
  }

  OwnedDescriptor descriptor;
  Signal ready;
  bool watched = false;
};

Descriptor::Descriptor(int number) : state_(std::make_shared<State>(number)) {}

int Descriptor::number() const { return state_->descriptor.number(); }

Task<bool> Descriptor::readable(TimePoint deadline) {
  State& state = *state_;
  state.watched = state.watched || Loop::current().poller().watch(number(), EPOLLIN, state);
  if (state.watched) co_return co_await state.ready.wait(deadline);
  // A regular file is always readable. Any other refusal leaves polling.
  co_await sleep_until(std::min(deadline, deadline_in(errno == EPERM ? 0ms : 10ms)));
  co_return now() < deadline;
}

}  // namespace pillion
