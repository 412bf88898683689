#include "components/broker/sqlite/retention.h"

#include <algorithm>
#include <limits>
#include <map>
#include <string>

#include "components/base/log.h"
#include "components/broker/sqlite/clock.h"

namespace pillion::broker::sqlite {
namespace {

constexpr Duration kDefaultRetention = 7 * 24h;
constexpr Duration kLongestPause = 1min;

// The bounds of one step.
constexpr std::int64_t kStepRows = 256;
constexpr std::int64_t kStepBytes = std::int64_t{4} << 20;

constexpr Sequence kEnd = std::numeric_limits<Sequence>::max();

// By topic and group.
using Discarded = std::map<std::pair<std::string, std::string>, std::int64_t>;

// A pass over all topics, and how far it has come. It goes past messages that are still owed, so
// that one poison message does not keep the whole log behind it.
struct Sweep {
  Micros cutoff = 0;
  bool spares_owed = true;
  std::int64_t topic_id = 0;
  Sequence seq = kEnd;
  bool swept = false;
  bool ended = false;
  bool shrank = false;
  Discarded discarded;
};

struct Stretch {
  Sequence last = 0;
  std::int64_t rows = 0;
  bool more = false;
};

// The expired messages that come next in the sweep's topic, as many as one step may take.
Stretch expired_stretch(Connection& sql, const Sweep& sweep) {
  const std::optional<Sequence> slowest =
      sql.integer("SELECT min(cursor) FROM groups WHERE topic_id = ?", sweep.topic_id);
  Rows rows = sql.query(
      "SELECT seq, published_at, length(body) FROM messages"
      " WHERE topic_id = ? AND seq > ? AND seq <= ? ORDER BY seq",
      sweep.topic_id, sweep.seq, sweep.spares_owed ? slowest.value_or(kEnd) : kEnd);
  Stretch stretch;
  std::int64_t bytes = 0;
  while (!stretch.more && rows.next() && rows.integer(1) < sweep.cutoff) {
    stretch.last = rows.integer(0);
    bytes += rows.integer(2);
    stretch.more = ++stretch.rows == kStepRows || bytes >= kStepBytes;
  }
  return stretch;
}

// Lets every group of the topic off the messages up to `last`, and counts them.
void discard_owed(Connection& sql, Sweep& sweep, Sequence last) {
  Rows owed = sql.query(
      "SELECT t.name, g.name,"
      " (SELECT count(*) FROM messages WHERE topic_id = ?1 AND seq > g.cursor AND seq <= ?2) +"
      " (SELECT count(*) FROM pending WHERE group_id = g.id AND seq <= ?2)"
      " FROM groups g JOIN topics t ON t.id = g.topic_id WHERE g.topic_id = ?1",
      sweep.topic_id, last);
  while (owed.next()) {
    if (owed.integer(2) == 0) continue;
    sweep.discarded[{std::string(owed.bytes(0)), std::string(owed.bytes(1))}] += owed.integer(2);
  }
  sql.execute(
      "DELETE FROM pending WHERE group_id IN (SELECT id FROM groups WHERE topic_id = ?)"
      " AND seq <= ?",
      sweep.topic_id, last);
  sql.execute("UPDATE groups SET cursor = ?2 WHERE topic_id = ?1 AND cursor < ?2", sweep.topic_id,
              last);
}

void remove_some(Connection& sql, Sweep& sweep) {
  for (std::int64_t topics = 0; topics < kStepRows; ++topics) {
    if (sweep.seq == kEnd) {
      const std::optional<std::int64_t> next =
          sql.integer("SELECT min(topic_id) FROM messages WHERE topic_id > ?", sweep.topic_id);
      sweep.swept = !next;
      if (sweep.swept) return;
      sweep.topic_id = *next;
      sweep.seq = 0;
    }
    const Stretch stretch = expired_stretch(sql, sweep);
    const Sequence after = std::exchange(sweep.seq, stretch.more ? stretch.last : kEnd);
    if (stretch.rows == 0) continue;
    if (!sweep.spares_owed) discard_owed(sql, sweep, stretch.last);
    sql.execute(
        "DELETE FROM messages WHERE topic_id = ?1 AND seq > ?2 AND seq <= ?3 AND NOT EXISTS"
        " (SELECT 1 FROM groups g CROSS JOIN pending p"
        "  WHERE g.topic_id = ?1 AND p.group_id = g.id AND p.seq = messages.seq)",
        sweep.topic_id, after, stretch.last);
    return;
  }
}

// Whether it made the database smaller. Some free pages are left: in a steady flow, new messages
// are about to fill them, and moving pages down only to grow again would double the writes.
bool shrink_some(Connection& sql) {
  const std::int64_t pages = sql.integer("PRAGMA page_count").value_or(0);
  if (sql.integer("PRAGMA freelist_count") <= pages / 8 + 16) return false;
  sql.execute("PRAGMA incremental_vacuum(256)");
  return sql.integer("PRAGMA page_count") < pages;
}

Sweep step(Transaction& transaction, Sweep sweep) {
  if (!sweep.swept) remove_some(transaction.sql, sweep);
  const bool shrank = shrink_some(transaction.sql);
  sweep.shrank |= shrank;
  sweep.ended = sweep.swept && !shrank;
  transaction.checkpoint |= sweep.ended && sweep.shrank;
  return sweep;
}

Task<Status> sweep_once(pillion::sqlite::Database& database, std::optional<Duration> retention) {
  const auto mark = [](Transaction& transaction) { return mark_clock(transaction.sql); };
  const Result<Micros> time = co_await database.run(Access::kWrite, mark);
  if (!time) co_return time.error();

  Sweep sweep{.cutoff = *time - to_micros(retention.value_or(kDefaultRetention)),
              .spares_owed = !retention};
  Status status;
  while (status && !sweep.ended) {
    const auto work = [sweep](Transaction& transaction) { return step(transaction, sweep); };
    Result<Sweep> stepped = co_await database.run(Access::kWrite, work);
    if (stepped) {
      sweep = *std::move(stepped);
    } else {
      status = stepped.error();
    }
  }
  for (const auto& [owner, count] : sweep.discarded) {
    log::warn("the retention of {} discarded {} messages of topic {} that group {} had not acked",
              format_duration(*retention), count, owner.first, owner.second);
  }
  co_return status;
}

}  // namespace

Task<> enforce_retention(pillion::sqlite::Database& database, std::optional<Duration> retention) {
  const Duration pause = std::min(kLongestPause, retention.value_or(kDefaultRetention) / 4);
  for (;;) {
    const Status status = co_await sweep_once(database, retention);
    if (!status) log::warn("cannot remove old messages: {}", status.error().message);
    co_await sleep_for(pause);
  }
}

}  // namespace pillion::broker::sqlite
