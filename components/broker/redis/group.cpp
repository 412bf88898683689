#include "components/broker/redis/group.h"

#include <algorithm>
#include <climits>

#include "components/base/log.h"

namespace pillion::broker::redis {
namespace {

// Deleting a consumer drops what it owns, so the check and the deletion must be one step.
constexpr std::string_view kPruneScript = R"(
for _, fields in ipairs(redis.call('XINFO', 'CONSUMERS', KEYS[1], ARGV[1])) do
  local c = {}
  for i = 1, #fields, 2 do c[fields[i]] = fields[i + 1] end
  if c.pending == 0 and c.idle >= tonumber(ARGV[3]) and c.name:sub(1, #ARGV[2]) == ARGV[2] then
    redis.call('XGROUP', 'DELCONSUMER', KEYS[1], ARGV[1], c.name)
  end
end)";

Pending pending_in(const Reply& line) {
  return {.id = EntryId::parse(line[0].text),
          .owner = line[1].text,
          .idle = std::clamp<std::int64_t>(line[2].integer, 0, Duration::max() / 1ms) * 1ms,
          .attempts = static_cast<int>(std::clamp<std::int64_t>(line[3].integer, 1, INT_MAX) - 1)};
}

}  // namespace

Task<Status> Group::create() {
  Commands commands;
  commands.add("XGROUP", "CREATE", topic_, name_, "0", "MKSTREAM");
  // A full server, or an ACL, refuses the first command even if the group is there.
  commands.add("XPENDING", topic_, name_, "-", "+", 1);
  const Result<std::vector<Reply>> replies = co_await client_.run(commands);
  if (!replies) co_return replies.error();
  const Reply& created = replies->front();
  const Reply& listed = replies->back();
  co_return listed.failed() && created.failed() && !created.failed("BUSYGROUP") ? created.status()
                                                                                : listed.status();
}

Task<Status> Group::ack(std::span<const EntryId> ids) {
  constexpr std::size_t kUsualIdBytes = 32;
  Commands commands;
  commands.reserve(topic_.size() + name_.size() + (ids.size() + 1) * kUsualIdBytes);
  commands.begin(3 + ids.size());
  commands.argument("XACK");
  commands.argument(topic_);
  commands.argument(name_);
  for (const EntryId& id : ids) commands.argument(id.text());
  co_return co_await run(commands);
}

Task<Result<std::vector<Pending>>> Group::pending_from(EntryId first, std::size_t count) {
  Commands commands;
  commands.add("XPENDING", topic_, name_, first.text(), "+", static_cast<std::int64_t>(count));
  const Result<std::vector<Reply>> replies = co_await client_.run(commands);
  if (!replies) co_return replies.error();
  const Reply& reply = replies->front();
  if (reply.failed() && !reply.failed("NOGROUP")) co_return reply.status().error();
  std::vector<Pending> lines(reply.items.size());
  std::ranges::transform(reply.items, lines.begin(), pending_in);
  co_return lines;
}

Task<Result<std::vector<std::optional<Pending>>>> Group::pending_of(std::span<const EntryId> ids) {
  Commands commands;
  for (const EntryId& id : ids) commands.add("XPENDING", topic_, name_, id.text(), id.text(), 1);
  const Result<std::vector<Reply>> replies = co_await client_.run(commands);
  if (!replies) co_return replies.error();
  std::vector<std::optional<Pending>> lines;
  for (const Reply& reply : *replies) {
    if (reply.failed() && !reply.failed("NOGROUP")) co_return reply.status().error();
    lines.push_back(reply.items.empty() ? std::nullopt : std::optional(pending_in(reply[0])));
  }
  co_return lines;
}

Task<Status> Group::claim(std::span<const Claim> claims) {
  Commands commands;
  for (const Claim& claim : claims) add_claim(commands, claim);
  co_return co_await run(commands);
}

// XCLAIM could return the entries itself, but on Redis 7 its answer for one that is gone is the
// same as for a claim that lost.
Task<Result<std::vector<Group::Claimed>>> Group::claim_and_read(std::span<const Claim> claims) {
  Commands commands;
  for (const Claim& claim : claims) {
    add_claim(commands, claim);
    commands.add("XRANGE", topic_, claim.seen.id.text(), claim.seen.id.text());
  }
  Result<std::vector<Reply>> replies = co_await client_.run_checked(commands);
  if (!replies) co_return replies.error();

  std::vector<Claimed> claimed;
  std::vector<EntryId> gone;
  for (std::size_t i = 0; i < claims.size(); ++i) {
    const bool won = !(*replies)[2 * i].items.empty();
    std::vector<Reply>& found = (*replies)[2 * i + 1].items;
    if (found.empty()) {
      gone.push_back(claims[i].seen.id);
    } else if (won) {
      claimed.push_back({take_entry(found.front(), topic_), claims[i].attempts});
    }
  }
  if (!gone.empty()) {
    log::warn("{} entries of Redis stream {} were trimmed or deleted before group {} acked them",
              gone.size(), topic_, name_);
    const Status acked = co_await ack(gone);
    if (!acked) co_return acked.error();
  }
  co_return claimed;
}

Task<> Group::prune(std::string_view prefix, Duration idle) {
  if (!may_prune_) co_return;
  Commands commands;
  commands.add("EVAL", kPruneScript, 1, topic_, name_, prefix, idle / 1ms);
  const Result<std::vector<Reply>> replies = co_await client_.run(commands);
  if (replies && replies->front().forbidden()) may_prune_ = false;
}

Task<std::optional<std::uint64_t>> Group::backlog() {
  Commands ask;
  const Result<std::vector<Reply>> groups =
      co_await client_.run(ask.add("XINFO", "GROUPS", topic_));
  if (!groups) co_return std::nullopt;
  const std::vector<Reply>& all = groups->front().items;
  const auto ours =
      std::ranges::find(all, name_, [](const Reply& group) { return group.field("name").text; });
  if (ours == all.end()) co_return std::nullopt;
  const Reply& lag = ours->field("lag");
  const auto known = static_cast<std::uint64_t>(ours->field("pending").integer + lag.integer);
  if (lag.type == Reply::Type::kInteger) co_return known;

  // Redis 6 reports no lag, nor does 7 after a deletion. It is still known when it is zero.
  const EntryId unread = EntryId::parse(ours->field("last-delivered-id").text).next();
  Commands peek;
  peek.add("XRANGE", topic_, unread.text(), "+", "COUNT", 1);
  const Result<std::vector<Reply>> next = co_await client_.run_checked(peek);
  if (next && next->front().items.empty()) co_return known;
  co_return std::nullopt;
}

void Group::add_claim(Commands& commands, const Claim& claim) const {
  commands.add("XCLAIM", topic_, name_, claim.owner, claim.seen.idle / 1ms, claim.seen.id.text(),
               "IDLE", claim.idle / 1ms, "RETRYCOUNT", std::int64_t{claim.attempts} + 1, "JUSTID");
}

Task<Status> Group::run(const Commands& commands) {
  const Result<std::vector<Reply>> replies = co_await client_.run_checked(commands);
  co_return replies ? Status() : replies.error();
}

}  // namespace pillion::broker::redis
