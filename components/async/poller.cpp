#include "components/async/poller.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <array>
#include <cerrno>
#include <span>
#include <system_error>

namespace pillion {
namespace {

constexpr int kMostEvents = 256;

int or_throw(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

}  // namespace

Poller::Poller()
    : epoll_(or_throw(::epoll_create1(EPOLL_CLOEXEC), "epoll_create1")),
      alarm_(or_throw(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "timerfd_create")),
      bell_(or_throw(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")) {
  // Each ring is an edge, so neither is ever read.
  for (OwnedDescriptor* own : {&alarm_, &bell_}) {
    epoll_event event{.events = EPOLLIN | EPOLLET, .data = {.ptr = own}};
    or_throw(::epoll_ctl(epoll_.number(), EPOLL_CTL_ADD, own->number(), &event), "epoll_ctl");
  }
}

bool Poller::watch(int descriptor, std::uint32_t events, Watcher& watcher) {
  epoll_event event{.events = events, .data = {.ptr = &watcher}};
  if (::epoll_ctl(epoll_.number(), EPOLL_CTL_ADD, descriptor, &event) == 0) return true;
  return errno == EEXIST && ::epoll_ctl(epoll_.number(), EPOLL_CTL_MOD, descriptor, &event) == 0;
}

void Poller::forget(int descriptor) {
  ::epoll_ctl(epoll_.number(), EPOLL_CTL_DEL, descriptor, nullptr);
}

void Poller::post(std::function<void()> function) {
  const std::lock_guard lock(mutex_);
  if (posted_.empty()) ::eventfd_write(bell_.number(), 1);
  posted_.push_back(std::move(function));
}

// Most deadlines are dropped long before they pass, so the alarm only ever moves earlier. That
// costs one early wake-up, where following every change would cost a system call per message.
void Poller::wait(TimePoint deadline) {
  if (deadline < alarm_at_) {
    alarm_at_ = deadline;
    const Duration time = deadline.time_since_epoch();
    const itimerspec once{.it_value = {.tv_sec = time / 1s, .tv_nsec = (time % 1s).count()}};
    or_throw(::timerfd_settime(alarm_.number(), TFD_TIMER_ABSTIME, &once, nullptr),
             "timerfd_settime");
  }
  collect(-1);
}

bool Poller::collect(int timeout_ms) {
  std::array<epoll_event, kMostEvents> events;
  const int count = ::epoll_wait(epoll_.number(), events.data(), kMostEvents, timeout_ms);
  if (count < 0 && errno == EINTR) return true;
  bool rung = false;
  for (const epoll_event& event :
       std::span(events).first(static_cast<std::size_t>(or_throw(count, "epoll_wait")))) {
    if (event.data.ptr == &alarm_) {
      alarm_at_ = kNever;
    } else if (event.data.ptr == &bell_) {
      rung = true;
    } else {
      static_cast<Watcher*>(event.data.ptr)->on_events(event.events);
    }
  }
  if (rung) run_posted();  // last, since these may destroy a Watcher
  return count > 0;
}

void Poller::run_posted() {
  std::vector<std::function<void()>> functions;
  {
    const std::lock_guard lock(mutex_);
    functions.swap(posted_);
  }
  for (const std::function<void()>& function : functions) function();
}

}  // namespace pillion
