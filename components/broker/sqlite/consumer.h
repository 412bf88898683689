#pragma once

#include <deque>
#include <map>
#include <string>
#include <unordered_set>

#include "components/broker/broker.h"
#include "components/broker/sqlite/groups.h"
#include "components/sqlite/database.h"

namespace pillion::broker::sqlite {

using pillion::sqlite::kPatience;

// Claims when it has reason to think that there is something to claim, and otherwise costs
// nothing. Its broker brings it the news and renews its lease.
class SqliteConsumer final : public Consumer {
 public:
  using ByTopic = std::multimap<std::string, SqliteConsumer*, std::less<>>;

  // It stands in `registry` for as long as it lives.
  SqliteConsumer(pillion::sqlite::Database& database, ByTopic& registry, std::string topic,
                 Member member);
  ~SqliteConsumer() override;

  Task<Result<std::vector<Delivery>>> receive(std::size_t limit) override;
  Task<Status> settle(DeliveryId id, Settlement settlement) override;
  Task<> close() override;
  Task<std::optional<std::uint64_t>> backlog() override;

  // The topic has reached `revision`.
  void notice(Revision revision);
  // Makes it claim once, whatever the revision.
  void nudge();

  [[nodiscard]] const Member& member() const { return member_; }
  [[nodiscard]] bool needs_lease() const {
    return member_.ephemeral || !held_.empty() || !settling_.empty();
  }

 private:
  class SettleJob;

  [[nodiscard]] bool worth_claiming() const;
  Task<> fetch(std::size_t limit);
  Task<> see_through(std::shared_ptr<SettleJob> job);

  pillion::sqlite::Database& database_;
  ByTopic& registry_;
  ByTopic::iterator entry_;
  Member member_;

  bool nudged_ = true;
  Revision noticed_ = 0;
  Revision claimed_ = 0;
  TimePoint next_due_ = kNever;
  bool retries_first_ = false;

  std::deque<Delivery> ready_;           // claimed, and not yet received
  std::unordered_set<DeliveryId> held_;  // claimed, and not yet settled
  Status fetch_status_;
  Signal changed_;
  std::weak_ptr<SettleJob> next_settlements_;

  // In the background, so that cancelling a caller never leaves the file and this at odds.
  Scope fetching_;
  Scope settling_;
};

}  // namespace pillion::broker::sqlite
