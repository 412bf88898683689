#include "components/broker/redis/fetcher.h"

#include <algorithm>
#include <utility>

namespace pillion::broker::redis {
namespace {

// A read ends after this long with nothing, which shows that the server is still there.
constexpr Duration kBlock = 5s;

// A failed read is tried again at once, unless the one before it failed this recently.
constexpr Duration kCalm = 1s;

constexpr std::size_t kMostPerRead = 10'000;

}  // namespace

Task<> Fetcher::run() {
  for (TimePoint calm_at = TimePoint::min();;) {
    const std::size_t count = co_await inbox_.demand();
    Result<std::vector<Entry>> entries = co_await fetch(count, kBlock);
    if (entries) {
      for (Entry& entry : *entries) inbox_.add(std::move(entry), 0);
    } else {
      if (now() < calm_at) inbox_.fail(entries.error());
      calm_at = deadline_in(kCalm);
    }
  }
}

Task<> Fetcher::hang_up(TimePoint deadline) {
  watching_.cancel();
  if (line_.connection() == nullptr) co_return;
  Stream& stream = line_.connection()->stream();
  stream.end_output();
  for (Status open; open;) {
    stream.consume(stream.input().size());
    open = co_await stream.fill(deadline);
  }
}

Task<Result<std::vector<Entry>>> Fetcher::fetch(std::size_t count, Duration block) {
  std::vector<Entry> entries;
  if (line_.connection() == nullptr) {
    const Status connected = co_await line_.connect();
    if (!connected) inbox_.fail(connected.error());
    co_return entries;  // whoever asked may have gone meanwhile
  }
  Result<Reply> reply = co_await read(std::min(count, kMostPerRead), block);
  if (!reply) co_return reply.error();
  if ((*reply)[0][1].items.empty()) co_return entries;
  std::vector<Reply>& items = reply->items[0].items[1].items;
  entries.reserve(items.size());
  for (Reply& item : items) entries.push_back(take_entry(item, group_.topic()));
  names_.note_read(entries.back().id);
  co_return entries;
}

Task<Result<Reply>> Fetcher::read(std::size_t count, Duration block) {
  constexpr std::size_t kUsualBytes = 256;
  Commands command;
  command.reserve(kUsualBytes);
  command.add("XREADGROUP", "GROUP", group_.name(), names_.reader(), "COUNT",
              static_cast<std::int64_t>(count), "BLOCK", block / 1ms, "STREAMS", group_.topic(),
              ">");
  const Duration patience = block + group_.client().server().read_timeout;
  Result<Reply> reply = co_await line_.ask(command, patience);
  if (!reply) {
    drop_connection();
    watching_.cancel();
    watching_.spawn(watch_lost_read());
    co_return reply.error().in("reading from Redis");
  }
  if (reply->failed()) {
    drop_connection();  // the next one may lead to a server that is still a primary
    // Redis 7 says UNBLOCKED when the stream is deleted under a read.
    if (reply->failed("NOGROUP") || reply->failed("UNBLOCKED")) {
      const Status created = co_await group_.create();
      if (!created) co_return created.error();
    }
    co_return reply->status().error();
  }
  co_return reply;
}

void Fetcher::drop_connection() {
  line_.drop();
  names_.retire_reader();
}

// The lost read may have taken entries. If the server has not noticed the loss, it may still
// take some for as long as it blocks.
Task<> Fetcher::watch_lost_read() {
  for (Duration left = kBlock; left >= 0s; left -= kCalm) {
    scan_.ring_by(now());
    co_await sleep_for(kCalm);
  }
}

}  // namespace pillion::broker::redis
