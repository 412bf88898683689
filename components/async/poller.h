#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <vector>

#include "components/base/duration.h"
#include "components/base/owned.h"

namespace pillion {

// The loop's side of epoll: one system call collects all I/O, the alarm and other threads' posts.
class Poller {
 public:
  // Is told what became of a descriptor. It records that and wakes whoever waits, and does no more,
  // so nothing is destroyed while a batch of events is handed out.
  class Watcher {
   public:
    virtual ~Watcher() = default;
    virtual void on_events(std::uint32_t events) = 0;
  };

  Poller();

  // Adds the descriptor, or changes its events; false with errno set if epoll refuses it.
  [[nodiscard]] bool watch(int descriptor, std::uint32_t events, Watcher& watcher);
  // Before the descriptor is closed, since a copy of it would keep its events coming.
  void forget(int descriptor);

  // Safe on any thread.
  void post(std::function<void()> function);

  // Hands out what is ready, and says whether anything was. They differ in waiting for it.
  bool poll() { return collect(0); }
  void wait(TimePoint deadline);

 private:
  bool collect(int timeout_ms);
  void run_posted();

  OwnedDescriptor epoll_;
  OwnedDescriptor alarm_;
  TimePoint alarm_at_ = kNever;
  OwnedDescriptor bell_;
  std::mutex mutex_;
  std::vector<std::function<void()>> posted_;
};

}  // namespace pillion
