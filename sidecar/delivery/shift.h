#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "sidecar/delivery/clerk.h"

namespace pillion::delivery {

// One stretch of consuming: it fetches from the broker and from the subscription's shelf, and
// starts a coroutine for each message. A subscription has one Shift for all its life or, if it
// runs under a lease, one for each tenure.
class Shift {
 public:
  // Told how each exchange with the broker went.
  using Report = std::function<void(const Status&)>;

  // Starts at once, and goes on through any failure of the broker.
  Shift(Context& context, const state::Lease* lease, Report report);
  Shift(const Shift&) = delete;
  Shift& operator=(const Shift&) = delete;
  ~Shift() { dispatcher_.cancel(); }

  // Lets running calls finish, and hands the rest back. Calls that still run at `deadline` are
  // broken off. A second stop can only bring that forward.
  void stop(TimePoint deadline);
  // Waits for stop(), and then until the app is done with; false if a call was broken off.
  Task<bool> drained();
  // After drained().
  Task<> close();

  Task<bool> until_app_down() { return courier_.until_app_down(); }

  // What the group has not acked, on the broker and the shelf; nothing if unknown at `deadline`.
  Task<std::optional<std::uint64_t>> backlog(TimePoint deadline);

 private:
  Task<> run();
  Task<Status> subscribe();
  Task<> fetch_from_shelf();
  Task<> keep_fetching(broker::Consumer& source, Clerk::Origin origin);
  Task<> report_recovery();
  Task<> ask_backlog();
  Task<> break_off_at(TimePoint deadline);

  Context& context_;
  Report report_;
  std::unique_ptr<broker::Consumer> broker_;
  std::unique_ptr<broker::Consumer> shelf_;
  Window window_;
  Dispatcher dispatcher_;
  Courier courier_;
  Clerk clerk_;

  Latch stopping_;
  bool drained_ = false;
  bool broke_off_ = false;
  std::optional<std::uint64_t> backlog_;

  Scope handlers_;
  Scope fetching_;
  Scope measuring_;
  Scope deadlines_;
};

}  // namespace pillion::delivery
