#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "sidecar/expr/sql/filter.h"
#include "sidecar/pull/context.h"

namespace pillion::pull {

// Moves what matches a subscription's filter from the broker to its shelf. It moves little more
// than callers ask for, so the backlog stays on the broker.
class Intake {
 public:
  explicit Intake(Context& context) : context_(context) {}

  // Joins the group, or creates it. One try, shared by all who ask meanwhile.
  Task<Status> open();

  // Says that the shelf has run short. True if the broker may have more for it right now.
  bool want();

  // Of the last try to move messages.
  [[nodiscard]] const Status& status() const { return status_; }
  // The broker's; nothing if it has not told by `deadline`.
  Task<std::optional<std::uint64_t>> backlog(TimePoint deadline);

  // Lets a batch on its way arrive, and hands back the rest.
  Task<> stop(TimePoint deadline);

 private:
  Task<> subscribe();
  Task<> keep_fetching();
  Task<> until_wanted();
  Task<> tell_replicas();
  Task<> move(std::vector<broker::Delivery> deliveries);
  Task<Status> shelve(std::deque<delivery::Parcel>& parcels,
                      std::vector<ledger::Placement>& matches);
  Task<Status> follow_filter();
  Task<Result<bool>> admits(const delivery::Parcel& stored);
  Task<> ack(broker::DeliveryId id);
  Task<> ask_backlog();
  void report(const Status& status);

  Context& context_;
  std::unique_ptr<broker::Consumer> consumer_;
  std::string filter_text_;
  std::optional<sql::Filter> filter_;
  std::size_t credit_ = 0;  // how many more it may put on the shelf
  Signal credited_;
  TimePoint next_telling_ = TimePoint::min();
  std::optional<std::uint64_t> backlog_;
  Status status_;
  bool shelving_ = false;
  bool stopped_ = false;
  Scope errands_;
  Scope measuring_;
  Scope moving_;
  Scope fetching_;
  Scope opening_;
};

}  // namespace pillion::pull
