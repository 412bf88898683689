#include "components/redis/topology.h"

#include <algorithm>
#include <utility>

#include "components/base/log.h"
#include "components/base/text.h"

namespace pillion::redis {
namespace {

// A master that Sentinel has replaced goes on accepting writes for seconds, and says nothing. A
// Cluster's says MOVED, so asking only has to find out about one that is frozen.
constexpr Duration kSentinelInterval = 500ms;
constexpr Duration kClusterInterval = 5s;
constexpr Duration kLeastInterval = 100ms;

// An empty host is the sender's own. Nothing for "?", which is one that the sender does not know.
std::optional<Address> announced(std::string_view host, std::optional<std::int64_t> port,
                                 const Address& sender) {
  if (host == "?" || !port || *port < 1 || *port > UINT16_MAX) return std::nullopt;
  return Address{.host = host.empty() ? sender.host : std::string(host),
                 .port = static_cast<std::uint16_t>(*port)};
}

}  // namespace

// CRC-16/XMODEM of the hash tag, or of the whole key if it has none.
std::int64_t slot_of(std::string_view key) {
  constexpr unsigned kSlots = 16384;
  const std::size_t open = key.find('{');
  const std::size_t close = key.find('}', open);
  if (close != std::string_view::npos && close > open + 1) {
    key = key.substr(open + 1, close - open - 1);
  }
  unsigned crc = 0;
  for (const char byte : key) {
    crc ^= unsigned{static_cast<unsigned char>(byte)} << 8U;
    for (int bit = 0; bit < 8; ++bit) crc = (crc << 1U) ^ ((crc & 0x8000U) != 0 ? 0x1021U : 0U);
  }
  return crc % kSlots;
}

std::optional<Redirect> Redirect::in(const Reply& reply, const Address& sender) {
  const bool asking = reply.failed("ASK ");
  if (!asking && !reply.failed("MOVED ")) return std::nullopt;
  const std::string_view place = std::string_view(reply.text).substr(reply.text.rfind(' ') + 1);
  const std::size_t colon = place.rfind(':');  // an IPv6 address comes without brackets
  std::optional<Address> to =
      announced(place.substr(0, colon), parse_integer(place.substr(colon + 1)), sender);
  if (!to) return std::nullopt;
  return Redirect{*std::move(to), asking};
}

Task<Status> Topology::ready() {
  if (!shards_.empty()) co_return Status{};
  const bool ended = co_await refresh(deadline_in(server_.dial_timeout + server_.read_timeout));
  if (!shards_.empty()) co_return Status{};
  co_return ended ? outcome_ : Error::timeout("no server in redisHost answered in time");
}

// A slot with no master goes to a neighbour's, which says what is wrong.
std::shared_ptr<Pipeline> Topology::master_of(std::int64_t slot) const {
  const auto after = std::ranges::upper_bound(shards_, slot, {}, &Shard::first_slot);
  return (after == shards_.begin() ? after : after - 1)->master;
}

std::shared_ptr<Pipeline> Topology::pipeline_to(const Address& address) {
  std::shared_ptr<Pipeline>& pipeline = pipelines_[address.text()];
  if (!pipeline) pipeline = std::make_shared<Pipeline>(server_.at(address));
  return pipeline;
}

void Topology::doubt() {
  doubted_ = true;
  woken_.notify();
  if (scope_.empty()) scope_.spawn(keep_asking());
}

void Topology::distrust() {
  distrusted_ = true;
  doubt();
}

Task<bool> Topology::refresh(TimePoint deadline) {
  const std::uint64_t fresh = begun_ + 1;
  doubt();
  while (ended_ < fresh && now() < deadline) co_await answered_.wait(deadline);
  co_return ended_ >= fresh;
}

Task<> Topology::keep_asking() {
  const Duration interval =
      server_.mode == Server::Mode::kSentinel ? kSentinelInterval : kClusterInterval;
  for (;;) {
    ++begun_;
    doubted_ = false;
    if (std::exchange(distrusted_, false)) next_source();
    const TimePoint earliest = deadline_in(kLeastInterval);
    Status outcome = co_await ask_each();
    if (!outcome && outcome_ && !shards_.empty()) {
      log::warn("cannot learn of a Redis failover: {}", outcome.error().message);
    }
    outcome_ = std::move(outcome);
    ++ended_;
    answered_.notify();
    if (!doubted_) co_await woken_.wait(deadline_in(interval));
    co_await sleep_until(earliest);
  }
}

// Waiting cannot help only if every source says so, but a refusal is the more telling message.
Task<Status> Topology::ask_each() {
  Error failure = Error::invalid("");
  for (std::size_t left = sources_.size(); left > 0; --left) {
    const Status status = co_await ask();
    if (status) co_return status;
    const Error& error = status.error();
    if (error.retryable()) failure.kind = Error::Kind::kUnavailable;
    if (!error.retryable() || failure.message.empty()) failure.message = error.message;
    next_source();
  }
  co_return failure;
}

Task<Status> Topology::ask() {
  const Server source = server_.source_at(sources_.front());
  if (!source_) {
    Result<Connection> dialled = co_await Connection::open(source);
    if (!dialled) co_return dialled.error();
    source_.emplace(*std::move(dialled));
  }
  Commands question;
  if (server_.mode == Server::Mode::kSentinel) {
    question.add("SENTINEL", "GET-MASTER-ADDR-BY-NAME", server_.master_name);
  } else {
    question.add("CLUSTER", "SLOTS");
  }
  source_->send(question);
  const Result<Reply> reply = co_await source_->read(deadline_in(server_.read_timeout));
  Result<std::vector<Shard>> shards = reply ? shards_in(*reply) : reply.error();
  if (!shards) co_return shards.error().in("asking " + source.address.text() + " for the masters");
  adopt(*std::move(shards));
  co_return Status{};
}

Result<std::vector<Topology::Shard>> Topology::shards_in(const Reply& reply) {
  if (reply.failed("ERR")) {
    return Error::invalid(reply.status().error().message + "; check failover and redisType");
  }
  if (reply.failed()) return reply.status().error();
  std::vector<Shard> shards;
  if (server_.mode == Server::Mode::kSentinel) {
    const auto master = announced(reply[0].text, parse_integer(reply[1].text), sources_.front());
    if (!master) return Error::invalid("Sentinel does not know sentinelMasterName");
    shards.push_back({0, pipeline_to(*master)});
    return shards;
  }
  for (const Reply& range : reply.items) {
    if (const auto master = announced(range[2][0].text, range[2][1].integer, sources_.front())) {
      shards.push_back({range[0].integer, pipeline_to(*master)});
    }
  }
  if (shards.empty()) return Error::unavailable("no slot of the Cluster has a master");
  std::ranges::sort(shards, {}, &Shard::first_slot);
  return shards;
}

void Topology::adopt(std::vector<Shard> shards) {
  const std::vector<Shard> before = std::exchange(shards_, std::move(shards));
  std::erase_if(pipelines_, [&](const auto& entry) {
    const auto in = [&](const std::vector<Shard>& some) {
      return std::ranges::find(some, entry.second, &Shard::master) != some.end();
    };
    if (in(shards_)) return false;
    if (in(before)) dismiss(*entry.second);
    return true;
  });
  if (server_.mode != Server::Mode::kCluster) return;

  // Any master can be asked, so the Cluster may outlive the nodes that the settings name.
  for (const auto& [name, pipeline] : pipelines_) {
    const Address& master = pipeline->server().address;
    if (std::ranges::count(sources_, master) == 0) sources_.push_back(master);
  }
  const auto gone = std::remove_if(sources_.begin() + 1, sources_.end(), [&](const Address& one) {
    return !pipelines_.contains(one.text()) && std::ranges::count(server_.sources, one) == 0;
  });
  sources_.erase(gone, sources_.end());
}

void Topology::dismiss(Pipeline& former) {
  const Address& address = former.server().address;
  const Error news = Error::unavailable(address.text() + " is no longer a master");
  log::info("Redis at {}", news.message);
  former.interrupt(news);
  for (Tie& tie : ties_) {
    if (tie.connection && tie.address == address) tie.connection->stream().close();
  }
}

void Topology::next_source() {
  source_.reset();
  std::rotate(sources_.begin(), sources_.begin() + 1, sources_.end());
}

}  // namespace pillion::redis
