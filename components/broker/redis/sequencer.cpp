#include "components/broker/redis/sequencer.h"

#include <utility>

namespace pillion::broker::redis {
namespace {

// An entry that another's read took does not wake ours, and is found only when that ends.
constexpr Duration kShortBlock = 1s;

}  // namespace

Task<> Sequencer::run() {
  for (;;) {
    const std::size_t room = co_await inbox_.demand();
    Status status = co_await leases_.ack_again();
    if (status) {
      Task<Status> step = behind_ ? take_over(room) : read(room);
      status = co_await step;
    }
    if (status) continue;
    // The server that answers next may have another pending list.
    next_ = {};
    behind_ = true;
    inbox_.fail(status.error());
  }
}

Task<Status> Sequencer::take_over(std::size_t room) {
  const Result<std::vector<Pending>> page = co_await group_.pending_from(next_, Group::kPage);
  if (!page) co_return page.error();
  behind_ = !page->empty();
  std::vector<Claim> claims;
  for (const Pending& line : *page) {
    if (claims.size() == room) break;
    next_ = line.id.next();
    if (leases_.holds(line.id)) continue;
    // Seen as not idle at all, the claim wins whatever has happened to the line since.
    claims.push_back(
        {.seen = {.id = line.id}, .owner = names_.claimer(), .attempts = line.attempts});
  }
  Result<std::vector<Group::Claimed>> claimed = co_await group_.claim_and_read(claims);
  if (!claimed) co_return claimed.error();
  for (Group::Claimed& one : *claimed) inbox_.add(std::move(one.entry), one.attempts);
  co_return Status{};
}

Task<Status> Sequencer::read(std::size_t room) {
  Result<std::vector<Entry>> fresh = co_await fetcher_.fetch(room, kShortBlock);
  if (!fresh) co_return fresh.error();
  const Result<std::vector<Pending>> first = co_await group_.pending_from(next_, 1);
  if (!first) co_return first.error();
  behind_ = !first->empty() && (fresh->empty() || first->front().id < fresh->front().id);
  if (behind_) co_return Status{};  // what was read is pending too, and comes in its turn
  for (Entry& entry : *fresh) {
    next_ = entry.id.next();
    inbox_.add(std::move(entry), 0);
  }
  co_return Status{};
}

}  // namespace pillion::broker::redis
