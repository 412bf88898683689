#include "components/broker/postgresql/postgresql.h"

#include <algorithm>

#include "components/base/log.h"
#include "components/broker/postgresql/consumer.h"
#include "components/ledger/postgresql/postgresql.h"

namespace pillion::broker::postgresql {
namespace {

using pillion::postgresql::Array;
using pillion::postgresql::bigint;
using pillion::postgresql::kPatience;
using pillion::postgresql::Rows;
using pillion::postgresql::Store;
using enum Store::IfAbsent;

// Once a transaction has this much to publish, further messages wait for a later one.
constexpr std::size_t kBatchBytes = std::size_t{4} << 20U;

constexpr std::int64_t kMessagesPerSweep = 2000;

// The publishes of one transaction.
struct Batch {
  void add(const Message& message) {
    topics.add(message.topic);
    content_types.add(message.content_type);
    metadata.add(pillion::postgresql::encode_metadata(message.metadata));
    bodies.add(message.body);
  }

  [[nodiscard]] bool full() const {
    return topics.bytes() + metadata.bytes() + bodies.bytes() >= kBatchBytes;
  }

  Array topics = Array::of_bytea();
  Array content_types = Array::of_bytea();
  Array metadata = Array::of_bytea();
  Array bodies = Array::of_bytea();
  Status status = Error::timeout("PostgreSQL: the server did not answer in time");
  Latch done;
};

class PostgresqlBroker final : public Broker {
 public:
  explicit PostgresqlBroker(Options options)
      : options_(std::move(options)),
        ledger_(ledger::postgresql::make(options_.server)),
        publishing_(options_.server, Store::Commit::kEach),
        consuming_(options_.server, Store::Commit::kEach, [this](std::string_view channel) {
          for (PostgresqlConsumer& consumer : consumers_) consumer.hear(channel);
        }) {}

  [[nodiscard]] const Capabilities& capabilities() const override { return capabilities_; }

  Task<Status> open() override {
    const Status opened = co_await publishing_.open(kCreate);
    if (opened && sweeping_.empty()) sweeping_.spawn(keep_sweeping());
    co_return opened;
  }

  Task<std::vector<Status>> publish(std::span<const Message> messages) override {
    const TimePoint deadline = deadline_in(kPatience);
    std::vector<std::shared_ptr<Batch>> batches;
    batches.reserve(messages.size());
    for (const Message& message : messages) batches.push_back(enqueue(message));
    std::vector<Status> results;
    results.reserve(messages.size());
    for (const std::shared_ptr<Batch>& batch : batches) {
      co_await batch->done.wait(deadline);
      results.push_back(batch->status);
    }
    co_return results;
  }

  Task<Result<std::unique_ptr<Consumer>>> subscribe(ConsumerOptions options) override {
    auto consumer =
        std::make_unique<PostgresqlConsumer>(consuming_, std::move(options), options_.lease);
    consumers_.push_back(*consumer);
    const Status started = co_await consumer->start();
    if (!started) co_return started.error();
    co_return std::unique_ptr<Consumer>(std::move(consumer));
  }

  bool retain(const std::string& topic, Duration age) override {
    retention_by_topic_[topic] = age;
    return true;
  }

  ledger::Ledger* ledger() override { return ledger_.get(); }

 private:
  std::shared_ptr<Batch> enqueue(const Message& message) {
    if (message.body.size() > pillion::postgresql::kLargestMessage) {
      auto refused = std::make_shared<Batch>();
      refused->status = Error::invalid("the message is over the PostgreSQL broker's 256 MiB limit");
      refused->done.set();
      return refused;
    }
    std::shared_ptr<Batch> batch = unsent_.empty() ? nullptr : unsent_.back().lock();
    if (!batch || batch->full()) {
      batch = std::make_shared<Batch>();
      unsent_.push_back(batch);
    }
    batch->add(message);
    if (sending_.empty()) sending_.spawn(send_batches());
    return batch;
  }

  Task<> send_batches() {
    while (!unsent_.empty()) {
      co_await yield();  // for the other publishes of this turn
      const std::shared_ptr<Batch> batch = unsent_.front().lock();
      unsent_.pop_front();
      if (!batch) continue;
      auto call =
          publishing_.call(kCreate, "publish", std::move(batch->topics).finish(),
                           std::move(batch->content_types).finish(),
                           std::move(batch->metadata).finish(), std::move(batch->bodies).finish());
      const Result<Rows> rows = co_await call;
      batch->status = rows ? Status() : rows.error();
      batch->done.set();
    }
  }

  Task<> keep_sweeping() {
    Duration shortest = options_.retention.value_or(options_.acked_retention);
    for (const auto& [topic, age] : retention_by_topic_) shortest = std::min(shortest, age);
    for (;;) {
      const bool more = co_await sweep_some();
      if (!more) co_await sleep_for(std::clamp<Duration>(shortest / 2, 100ms, 1min));
    }
  }

  Task<bool> sweep_some() {
    Array topics = Array::of_bytea();
    Array ages = Array::of_bigint();
    for (const auto& [topic, age] : retention_by_topic_) {
      topics.add(topic);
      ages.add(bigint(age));
    }
    auto call = consuming_.call(kNoRows, "sweep", bigint(options_.acked_retention),
                                bigint(options_.retention), std::move(topics).finish(),
                                std::move(ages).finish(), bigint(kMessagesPerSweep));
    const Result<Rows> rows = co_await call;
    if (!sweep_failed_ && !rows) log::warn("cannot remove old messages: {}", rows.error().message);
    sweep_failed_ = !rows;
    if (!rows) co_return false;
    int row = 0;
    for (; const std::optional<std::int64_t> lost = rows->integer(row, 2); ++row) {
      log::warn("retention removed {} messages of topic {} that group {} had not acked", *lost,
                rows->bytes(row, 0), rows->value(row, 1).value_or("(ephemeral)"));
    }
    co_return row < rows->size();
  }

  Options options_;
  Capabilities capabilities_{.parks = true,
                             .order = Order::kExclusive,
                             .named_groups = true,
                             .starts_at_oldest = true,
                             .starts_at_newest = true,
                             .ephemeral_groups = true};
  std::map<std::string, Duration> retention_by_topic_;
  std::unique_ptr<ledger::Ledger> ledger_;
  Queue<PostgresqlConsumer> consumers_;
  // Apart, so that deliveries do not wait for a publish to be synced.
  Store publishing_;
  Store consuming_;
  std::deque<std::weak_ptr<Batch>> unsent_;  // one that all its callers gave up on is not sent
  bool sweep_failed_ = false;
  Scope sending_;
  Scope sweeping_;
};

}  // namespace

std::unique_ptr<Broker> make(Options options) {
  return std::make_unique<PostgresqlBroker>(std::move(options));
}

Result<std::unique_ptr<Broker>> make(SettingsReader& settings) {
  Options options;
  if (settings.has("retention")) options.retention = settings.duration("retention", 1s, 1s, 1s);
  if (options.retention) {
    settings.warn_of_loss("retention", "it also removes those that a group has not had",
                          "remove retention");
  }
  Result<pillion::postgresql::Server> server = pillion::postgresql::read_server(settings);
  if (!server) return server.error();
  options.server = *std::move(server);
  return make(std::move(options));
}

}  // namespace pillion::broker::postgresql
