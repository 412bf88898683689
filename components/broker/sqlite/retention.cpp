#include "components/broker/sqlite/retention.h"

#include <algorithm>
#include <limits>
#include <map>
#include <string>
#include <tuple>

#include "components/base/log.h"
#include "components/broker/sqlite/groups.h"
#include "components/broker/sqlite/topics.h"

namespace pillion::broker::sqlite {
namespace {

constexpr Duration kDefaultRetention = 7 * 24h;
constexpr Duration kShortestPause = 250ms;
constexpr Duration kLongestPause = 1min;

// The bounds of one step.
constexpr std::int64_t kStepRows = 256;
constexpr std::int64_t kStepBytes = std::int64_t{4} << 20;

constexpr Sequence kEnd = std::numeric_limits<Sequence>::max();

// By topic, group and retention.
using Discarded = std::map<std::tuple<std::string, std::string, Duration>, std::int64_t>;

// A pass over all topics, and how far it has come. It goes past messages that are still owed, so
// that one poison message does not keep the whole log behind it.
struct Sweep {
  std::shared_ptr<const Retention> retention;
  Micros time = 0;
  std::int64_t topic_id = 0;
  Duration age{};  // at which that topic's messages go
  bool spares_owed = true;
  Sequence seq = kEnd;
  bool swept = false;
  bool ended = false;
  Discarded discarded;
};

struct Stretch {
  Sequence last = 0;
  std::int64_t rows = 0;
  bool more = false;
};

void enter_topic(Connection& sql, Sweep& sweep, std::int64_t id) {
  sweep.topic_id = id;
  sweep.seq = 0;
  Rows topic = sql.query("SELECT name, retention FROM topics WHERE id = ?", id);
  if (!topic.next()) sql.fail_damaged("a message has no topic");
  std::optional<Duration> age = sweep.retention->all;
  const auto& by_topic = sweep.retention->by_topic;
  if (const auto own = by_topic.find(topic.bytes(0)); own != by_topic.end()) {
    age = std::min(own->second, age.value_or(own->second));
  }
  sweep.spares_owed = !age;
  sweep.age = age.value_or(std::max<Duration>(kDefaultRetention, topic.integer(1) * 1us));
}

// The expired messages that come next in the sweep's topic, as many as one step may take.
Stretch expired_stretch(Connection& sql, const Sweep& sweep) {
  const std::optional<Sequence> slowest =
      sql.integer("SELECT min(cursor) FROM groups WHERE topic_id = ?", sweep.topic_id);
  Rows rows = sql.query(
      "SELECT seq, stored_at, length(body) FROM messages"
      " WHERE topic_id = ? AND seq > ? AND seq <= ? ORDER BY seq",
      sweep.topic_id, sweep.seq, sweep.spares_owed ? slowest.value_or(kEnd) : kEnd);
  Stretch stretch;
  std::int64_t bytes = 0;
  while (!stretch.more && rows.next() && rows.integer(1) < sweep.time - to_micros(sweep.age)) {
    stretch.last = rows.integer(0);
    bytes += rows.integer(2);
    stretch.more = ++stretch.rows == kStepRows || bytes >= kStepBytes;
  }
  return stretch;
}

// Lets every group of the topic off the messages up to `last`, and counts them.
void discard_owed(Connection& sql, Sweep& sweep, Sequence last) {
  Rows owed = sql.query(
      "SELECT t.name, coalesce(g.name, '(ephemeral)'),"
      " (SELECT count(*) FROM messages WHERE topic_id = ?1 AND seq > g.cursor AND seq <= ?2) +"
      " (SELECT count(*) FROM pending WHERE group_id = g.id AND seq <= ?2)"
      " FROM groups g JOIN topics t ON t.id = g.topic_id WHERE g.topic_id = ?1",
      sweep.topic_id, last);
  while (owed.next()) {
    if (owed.integer(2) == 0) continue;
    sweep.discarded[{std::string(owed.bytes(0)), std::string(owed.bytes(1)), sweep.age}] +=
        owed.integer(2);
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
      enter_topic(sql, sweep, *next);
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

Sweep step(Transaction& transaction, Sweep sweep) {
  if (!sweep.swept) remove_some(transaction.sql, sweep);
  sweep.ended = !transaction.shrink_some() && sweep.swept;
  return sweep;
}

Task<Status> sweep_once(pillion::sqlite::Database& database,
                        std::shared_ptr<const Retention> retention, Duration lease) {
  const auto begin = [lease](Transaction& transaction) {
    // Where no sidecar subscribes any more, nobody else would remove a dead ephemeral group.
    keep_leases(transaction, {}, lease);
    return mark_clock(transaction.sql);
  };
  const Result<Micros> time = co_await database.run(Access::kWrite, begin);
  if (!time) co_return time.error();

  Sweep sweep{.retention = std::move(retention), .time = *time};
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
    const auto& [topic, group, age] = owner;
    log::warn("the retention of {} discarded {} messages of topic {} that group {} had not acked",
              format_duration(age), count, topic, group);
  }
  co_return status;
}

}  // namespace

void record_retention(Connection& sql, const Retention& retention) {
  for (const auto& [topic, age] : retention.by_topic) {
    sql.execute("UPDATE topics SET retention = ? WHERE id = ?", to_micros(age),
                provide_topic(sql, topic));
  }
}

Task<> enforce_retention(pillion::sqlite::Database& database, Retention retention, Duration lease) {
  Duration shortest = retention.all.value_or(kDefaultRetention);
  for (const auto& [topic, age] : retention.by_topic) shortest = std::min(shortest, age);
  const Duration pause = std::clamp(shortest / 4, kShortestPause, kLongestPause);
  const auto shared = std::make_shared<const Retention>(std::move(retention));
  for (;;) {
    const Status status = co_await sweep_once(database, shared, lease);
    if (!status) log::warn("cannot remove old messages: {}", status.error().message);
    co_await sleep_for(pause);
  }
}

}  // namespace pillion::broker::sqlite
