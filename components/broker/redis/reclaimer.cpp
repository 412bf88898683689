#include "components/broker/redis/reclaimer.h"

#include <algorithm>
#include <utility>

#include "components/base/backoff.h"
#include "components/base/log.h"

namespace pillion::broker::redis {
namespace {

constexpr std::size_t kPage = Group::kPage;

// A scan is followed by a rest that grows with the list, so that a long list whose entries keep
// falling due takes a bounded share of both processes.
constexpr Duration kLeastRest = 5ms;
constexpr Duration kRestPerLine = 20us;

}  // namespace

Task<> Reclaimer::run() {
  for (int failures = 0;;) {
    Duration rest = kLeastRest;
    const Status status = co_await scan(rest);
    scanned_.set();
    if (status) {
      failures = 0;
      scan_.ring_by(next_multiple(timing_.scan_interval));
    } else {
      // The client has logged a lost connection; a refusal is news.
      const log::Level level =
          failures == 0 && !status.error().retryable() ? log::Level::kError : log::Level::kDebug;
      const std::string message = fmt::format("cannot redeliver from Redis stream {}: {}",
                                              group_.topic(), status.error().message);
      log::write({.level = level, .message = message});
      rest = kReconnectBackoff.after(++failures);
      scan_.ring_by(now());
    }
    co_await sleep_for(rest);
    co_await scan_.wait();
  }
}

Task<Status> Reclaimer::hand_back() {
  for (EntryId first;;) {
    const Result<std::vector<Pending>> page = co_await group_.pending_from(first, kPage);
    if (!page) co_return page.error();
    std::vector<Claim> claims;
    for (const Pending& line : *page) {
      if (names_.owns(line)) claims.push_back(park(line, 0s, line.attempts, timing_.lease));
    }
    const Status parked = co_await group_.claim(claims);
    if (!parked || page->size() < kPage) co_return parked;
    first = page->back().id.next();
  }
}

Task<Status> Reclaimer::scan(Duration& rest) {
  EntryId first;
  for (std::size_t count = kPage;;) {
    const std::size_t room = co_await inbox_.demand();
    const Result<std::vector<Pending>> page = co_await group_.pending_from(first, count);
    if (!page) co_return page.error();
    const std::vector<Claim> claims = choose(*page, room);
    Result<std::vector<Group::Claimed>> claimed = co_await group_.claim_and_read(claims);
    if (!claimed) co_return claimed.error();
    for (Group::Claimed& one : *claimed) inbox_.add(std::move(one.entry), one.attempts);

    rest += kRestPerLine * static_cast<int>(page->size() - claims.size());
    const bool cut_short = claims.size() == room;
    if (!cut_short && page->size() < count) co_return Status{};
    first = (cut_short ? claims.back().seen.id : page->back().id).next();
    // Where much is due, the rest of a long page would be fetched again and again.
    count = std::min(2 * (cut_short ? room : count), kPage);
  }
}

// Claims for up to `room` entries that are due. Sets the alarm for those that will be.
std::vector<Claim> Reclaimer::choose(const std::vector<Pending>& page, std::size_t room) {
  std::vector<Claim> claims;
  for (const Pending& line : page) {
    if (claims.size() == room) break;
    const std::optional<Duration> wait = due_in(line);
    if (wait == 0s) {
      claims.push_back({.seen = line, .owner = names_.claimer(), .attempts = line.attempts});
    } else if (wait) {
      scan_.ring_by(deadline_in(*wait));
    }
  }
  return claims;
}

// Nothing while someone is working on it.
std::optional<Duration> Reclaimer::due_in(const Pending& line) const {
  if (leases_.holds(line.id)) return std::nullopt;
  if (const std::optional<Duration> parked = parked_for(line)) return parked;
  const bool stray = names_.owns(line) && !names_.on_its_way(line);
  const bool lapsed = timing_.reclaims && line.idle >= timing_.lease;
  return stray || lapsed ? std::optional<Duration>(0s) : std::nullopt;
}

}  // namespace pillion::broker::redis
