#pragma once

#include <deque>
#include <set>

#include "components/broker/broker.h"
#include "components/postgresql/store.h"

namespace pillion::broker::postgresql {

// One worker makes all of a consumer's calls, one after another. So when it renews the lease, it
// knows exactly what it holds.
class PostgresqlConsumer final : public Consumer, public Queued {
 public:
  PostgresqlConsumer(pillion::postgresql::Store& store, ConsumerOptions options, Duration lease);

  // Joins the group. Requires: it is the first call.
  Task<Status> start();

  // As a Connection::Listener.
  void hear(std::string_view channel);

  Task<Result<std::vector<Delivery>>> receive(std::size_t limit) override;
  Task<Status> settle(DeliveryId id, Settlement settlement) override;
  Task<> close() override;
  Task<std::optional<std::uint64_t>> backlog() override;

 private:
  Task<> work();
  Task<Status> step();
  Task<Status> enter();
  Task<Status> send_settlements();
  Task<Status> tend();
  Task<Status> claim();
  Task<Status> leave();
  [[nodiscard]] TimePoint next_claim() const;

  pillion::postgresql::Store& store_;
  ConsumerOptions options_;
  Duration lease_;
  std::int64_t lease_id_;
  std::int64_t group_id_ = 0;
  std::string channel_;
  bool entered_ = false;     // on the present connection, which then listens
  DeliveryId position_ = 0;  // the highest that was claimed

  std::size_t wanted_ = 0;  // by the pending receive()
  TimePoint claim_at_;
  TimePoint tend_at_;
  bool retries_first_ = false;
  std::deque<Delivery> ready_;
  std::set<DeliveryId> held_;  // from the claim until the server has the settlement

  std::vector<std::pair<DeliveryId, Settlement>> unconfirmed_;
  std::uint64_t confirmed_ = 0;
  Status status_;  // of the last step

  Signal work_;
  Signal received_;
  Signal settled_;
  Scope working_;
};

}  // namespace pillion::broker::postgresql
