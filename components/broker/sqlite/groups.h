#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "components/broker/broker.h"
#include "components/broker/sqlite/schema.h"

// What each group owes and who holds it, as SQL. All of it runs on the database's thread.
//
// A group owes the messages past its cursor, and those that are pending. A pending message is
// held under a consumer's one lease, or else waits until it is due.
namespace pillion::broker::sqlite {

// A consumer, as the file knows it.
struct Member {
  std::int64_t topic_id = 0;
  std::int64_t group_id = 0;
  std::int64_t lease_id = 0;
  Duration lease{};
  bool ephemeral = false;
  bool exclusive = false;
  Sequence position = 0;  // the furthest that it has claimed; its consumer moves it on
};

// Creates the group if it is missing. By default it starts at the oldest message that is retained.
Member join(Connection& sql, const ConsumerOptions& options, Duration lease);

struct Claim {
  std::vector<Delivery> deliveries;  // each id is a Sequence; the topic is left empty
  bool more = false;                 // it stopped at a limit
  Revision revision = 0;
  std::optional<Duration> next_due;  // of the first message that is left parked
};

// Takes up to `limit` messages under the member's lease. Those handed back come first; then those
// whose delay is over and new ones, in the order that `retries_first` gives. An exclusive
// member takes all that the group owes beyond its position, in order, whoever holds it.
Claim claim(Connection& sql, const Member& member, std::size_t limit, bool retries_first);

struct Settled {
  Sequence seq = 0;
  Settlement settlement;
};

void settle(Transaction& transaction, const Member& member, std::span<const Settled> all);

// Ends the member's lease, and gives the number of messages that this hands back. An ephemeral
// group is removed instead.
std::int64_t hand_back(Transaction& transaction, const Member& member);

// Renews the leases of `holders`, and then hands back what is held under leases that have lapsed.
// Gives the number of such messages. With no holders, it asks for the write lock only if needed.
std::int64_t keep_leases(Transaction& transaction, std::span<const Member> holders, Duration lease);

std::uint64_t backlog(Connection& sql, const Member& member);

}  // namespace pillion::broker::sqlite
