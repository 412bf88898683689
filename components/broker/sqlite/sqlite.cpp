#include "components/broker/sqlite/sqlite.h"

#include <map>
#include <tuple>

#include "components/base/log.h"
#include "components/base/text.h"
#include "components/broker/sqlite/consumer.h"
#include "components/broker/sqlite/retention.h"
#include "components/broker/sqlite/topics.h"
#include "components/ledger/sqlite/sqlite.h"

namespace pillion::broker::sqlite {
namespace {

// Once a transaction has this much to publish, further calls wait for a later one.
constexpr std::size_t kAppendBytes = std::size_t{4} << 20;

constexpr int kRenewalsPerLease = 10;

// The publishes of one transaction.
class AppendJob final : public pillion::sqlite::Job {
 public:
  AppendJob() : Job(Access::kDurable) {}

  [[nodiscard]] bool full() const { return bytes_ >= kAppendBytes; }
  [[nodiscard]] bool has(std::string_view topic) const { return by_topic_.contains(topic); }

  Status add(const Message& message) {
    Record record(message);
    if (record.size() > pillion::sqlite::kLargestRow) {
      return Error::invalid("the message is over the SQLite broker's limit of 512 MiB");
    }
    bytes_ += sizeof record + record.size();
    by_topic_[message.topic].push_back(std::move(record));
    return {};
  }

 private:
  void run(Transaction& transaction) override {
    for (const auto& [topic, records] : by_topic_) append(transaction, topic, records);
  }

  std::map<std::string, std::vector<Record>, std::less<>> by_topic_;
  std::size_t bytes_ = 0;
};

class SqliteBroker final : public Broker {
 public:
  explicit SqliteBroker(Options options)
      : options_(std::move(options)),
        database_(std::make_shared<pillion::sqlite::Database>(pillion::sqlite::FileOptions{
            options_.path, pillion::sqlite::kFormat, options_.sync})) {}

  [[nodiscard]] const Capabilities& capabilities() const override { return capabilities_; }

  Task<Status> open() override {
    const Status started = co_await ledger_->open();  // which starts the file's clock
    if (!started) co_return started;
    // The write and its sync also cover whatever a killed process left in the log unsynced.
    const auto work = [retention = retention_](Transaction& transaction) {
      mark_clock(transaction.sql);
      record_retention(transaction.sql, retention);
      return latest_revision(transaction.sql);
    };
    const Result<Revision> revision = co_await database_->run_in_time(Access::kDurable, work);
    if (!revision) co_return revision.error();
    if (sweeping_.empty()) {
      revision_ = *revision;
      sweeping_.spawn(enforce_retention(*database_, retention_, options_.lease));
    }
    co_return Status();
  }

  Task<std::vector<Status>> publish(std::span<const Message> messages) override {
    if (sweeping_.empty()) co_return std::vector<Status>(messages.size(), not_open());
    const TimePoint deadline = deadline_in(kPatience);
    std::shared_ptr<AppendJob> job = next_append();
    while (job->full()) {
      if (now() >= deadline) co_return std::vector<Status>(messages.size(), too_slow());
      std::ignore = co_await job->outcome(deadline);  // that of other calls
      job = next_append();
    }
    std::vector<Status> results;
    results.reserve(messages.size());
    for (const Message& message : messages) results.push_back(add(*job, message));
    const Status outcome = co_await job->outcome(deadline);
    for (Status& result : results) {
      if (result) result = outcome;
    }
    co_return results;
  }

  Task<Result<std::unique_ptr<Consumer>>> subscribe(ConsumerOptions options) override {
    if (sweeping_.empty()) co_return not_open();
    const auto work = [options, lease = options_.lease](Transaction& transaction) {
      return join(transaction.sql, options, lease);
    };
    const Result<Member> member = co_await database_->run_in_time(Access::kDurable, work);
    if (!member) co_return member.error();
    if (watching_.empty()) watching_.spawn(watch());
    co_return std::unique_ptr<Consumer>(std::make_unique<SqliteConsumer>(
        *database_, consumers_, std::move(options.topic), *member));
  }

  bool retain(const std::string& topic, Duration age) override {
    retention_.by_topic[topic] = age;
    return true;
  }

  ledger::Ledger* ledger() override { return ledger_.get(); }

 private:
  [[nodiscard]] Error too_slow() const {
    return Error::timeout("the disk did not answer in time").in(options_.path);
  }

  [[nodiscard]] Error not_open() const {
    return Error::unavailable("the file is not open yet").in(options_.path);
  }

  std::shared_ptr<AppendJob> next_append() {
    std::shared_ptr<AppendJob> job = next_append_.lock();
    if (!job || job->started()) {
      job = std::make_shared<AppendJob>();
      next_append_ = job;
      database_->submit(job);
    }
    return job;
  }

  // Consumers in this process claim in the very transaction that publishes.
  Status add(AppendJob& job, const Message& message) {
    if (!job.has(message.topic)) {
      const auto [first, last] = consumers_.equal_range(message.topic);
      for (auto entry = first; entry != last; ++entry) entry->second->nudge();
    }
    return job.add(message);
  }

  // Renewing leases is also the slow poll that makes up for a ring that never came.
  Task<> watch() {
    pillion::sqlite::Listener listener = database_->listen();
    TimePoint renewal = now();
    for (;;) {
      if (now() >= renewal) {
        renewal = deadline_in(options_.lease / kRenewalsPerLease);
        co_await renew_leases();
      }
      co_await spread_news();
      co_await listener.wait(renewal);
    }
  }

  // A failure is left to the next round; receive() and settle() report it if it matters.
  Task<> renew_leases() {
    std::vector<Member> holders;
    for (const auto& [topic, consumer] : consumers_) {
      if (consumer->needs_lease()) holders.push_back(consumer->member());
    }
    const auto work = [holders, lease = options_.lease](Transaction& transaction) {
      return keep_leases(transaction, holders, lease);
    };
    const Access access = holders.empty() ? Access::kRead : Access::kWrite;
    const Result<std::int64_t> freed = co_await database_->run(access, work);
    if (freed && *freed > 0) {
      log::warn("{}: {} messages go out again, because their consumer stopped renewing its lease",
                options_.path, *freed);
    }
  }

  Task<> spread_news() {
    const auto work = [seen = revision_](Transaction& transaction) {
      return news_since(transaction.sql, seen);
    };
    const Result<std::vector<News>> news = co_await database_->run(Access::kRead, work);
    if (!news) {
      // Their claims will meet the failure, and report it.
      for (const auto& [topic, consumer] : consumers_) consumer->nudge();
      co_return;
    }
    for (const auto& [topic, revision] : *news) {
      revision_ = revision;
      const auto [first, last] = consumers_.equal_range(topic);
      for (auto entry = first; entry != last; ++entry) entry->second->notice(revision);
    }
  }

  Options options_;
  Capabilities capabilities_{.parks = true,
                             .order = Order::kExclusive,
                             .named_groups = true,
                             .starts_at_oldest = true,
                             .starts_at_newest = true,
                             .ephemeral_groups = true};
  Retention retention_{.all = options_.retention};
  std::shared_ptr<pillion::sqlite::Database> database_;
  std::unique_ptr<ledger::Ledger> ledger_ = ledger::sqlite::make(database_);
  std::weak_ptr<AppendJob> next_append_;
  SqliteConsumer::ByTopic consumers_;
  Revision revision_ = 0;  // the latest that consumers_ were told of
  Scope sweeping_;         // from the first successful open()
  Scope watching_;         // from the first subscription
};

}  // namespace

std::unique_ptr<Broker> make(Options options) {
  return std::make_unique<SqliteBroker>(std::move(options));
}

Result<std::unique_ptr<Broker>> make(SettingsReader& settings) {
  Options options{.path = settings.required_text("path")};
  if (options.path.find('\0') != std::string::npos) settings.refuse("path", "holds a NUL");
  if (options.path == ":memory:") {
    settings.refuse("path", "must name a file; for a broker in memory, use pubsub.in-memory");
  }
  const std::string synchronous = to_lower(trim(settings.text("synchronous", "full")));
  options.sync = synchronous != "normal";
  if (options.sync && synchronous != "full") {
    settings.refuse("synchronous", "must be full or normal");
  }
  if (!options.sync) {
    settings.warn_of_loss("synchronous", "a power cut undoes the latest publishes",
                          "set synchronous: full");
  }
  if (settings.has("retention")) options.retention = settings.duration("retention", 1s, 1s, 1s);
  if (options.retention) {
    settings.warn_of_loss("retention", "it also removes those that a group has not had",
                          "remove retention");
  }
  if (!settings.status()) return settings.status().error();
  return make(std::move(options));
}

}  // namespace pillion::broker::sqlite
