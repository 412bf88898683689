#include "tests/components/sqlite/workload.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "components/broker/sqlite/sqlite.h"
#include "components/ledger/ledger.h"
#include "tests/support/async.h"

namespace pillion::test {
namespace {

using Names = std::vector<std::string>;
using Found = std::vector<std::string>;  // contents, each of which begins with its name

constexpr const char* kTopic = "orders";
constexpr const char* kShelf = "dead";

std::string name_in(std::string_view content) {
  return std::string(content.substr(0, content.find(' ')));
}

// If a crash has lost the group, its successor starts after the messages, and so shows the loss.
broker::ConsumerOptions group(bool exclusive) {
  return {
      .topic = kTopic, .group = "billing", .start = broker::Start::kNewest, .exclusive = exclusive};
}

class Workload {
 public:
  Workload(const std::filesystem::path& root, const Plan& plan, Disk& disk, History& history)
      : options_{.path = root / kDatabase, .sync = plan.sync},
        sizes_{40, 900, plan.spans_pages ? 9000U : 300U},
        disk_(disk),
        history_(history) {}

  Task<> run() {
    co_await restart();
    co_await round();
    // Freeing this makes the next start shrink the file, and then write over its log.
    const Names bulky = co_await shelve(1, 120'000);
    if (!bulky.empty()) co_await unshelve(bulky.front());
    co_await restart();
    co_await round();
    bool published = co_await publish(1);
    if (!published) published = co_await publish(1);
    CHECK(published);
    co_await stop();
  }

 private:
  Task<> round() {
    co_await publish(3);
    co_await consume(broker::Verdict::kAck);
    const Names shelved = co_await shelve(2, 0);
    const std::string key = invent('k', 20);
    co_await set_key(key, true);
    co_await consume(broker::Verdict::kRelease);
    if (!shelved.empty()) co_await unshelve(shelved.front());
    const std::string other = invent('k', 20);
    co_await set_key(other, true);
    co_await set_key(key, false);
    co_await consume(std::nullopt);
  }

  Task<> stop() {
    if (consumer_) co_await consumer_->close();
    consumer_.reset();
    broker_.reset();
  }

  Task<> restart() {
    const broker::ConsumerOptions options = group(false);
    for (co_await stop(); !consumer_;) {
      REQUIRE(history_.errors.size() < 3);
      broker_ = broker::sqlite::make(options_);
      Status status = co_await broker_->open();
      if (status) {
        auto consumer = co_await broker_->subscribe(options);
        if (consumer) consumer_ = std::move(*consumer);
        if (!consumer) status = consumer.error();
      }
      if (!status) note(status.error());
    }
  }

  void note(const Error& error) {
    history_.errors.push_back(error);
    disk_.heal();
  }

  std::string invent(char kind, std::size_t size) {
    const std::size_t number = history_.promises.size();
    std::string name = fmt::format("{}{:03}", kind, number);
    std::string& content = history_.promises[name].content;
    const std::size_t length = size > 0 ? size : sizes_.at(number % sizes_.size());
    while (content.size() < length) content += fmt::format("{} {} ", name, content.size());
    return name;
  }

  Task<bool> publish(std::size_t count) {
    std::vector<broker::Message> messages(count);
    for (broker::Message& message : messages) {
      message = {.topic = kTopic, .body = history_.promises[invent('m', 0)].content};
    }
    const std::vector<Status> results = co_await broker_->publish(messages);
    for (std::size_t i = 0; i < count; ++i) {
      if (results[i]) history_.promises[name_in(messages[i].body)].accepted = disk_.position();
    }
    if (!results.front()) note(results.front().error());
    co_return results.front().ok();
  }

  // With no verdict, the message stays in hand.
  Task<> consume(std::optional<broker::Verdict> verdict) {
    const bool published = co_await publish(1);
    if (!published) co_return;
    const Result<std::vector<broker::Delivery>> received = co_await consumer_->receive(1);
    if (!received) co_return note(received.error());
    if (!verdict) co_return;
    const broker::Delivery& delivery = received->front();
    if (verdict == broker::Verdict::kAck) {
      history_.promises.at(name_in(delivery.message.body)).let_go = disk_.position();
    }
    const broker::Settlement settlement{.verdict = *verdict, .delay = 1h, .attempts = 1};
    const Status settled = co_await consumer_->settle(delivery.id, settlement);
    if (!settled) note(settled.error());
  }

  Task<Names> shelve(std::size_t count, std::size_t size) {
    Names names(count);
    std::vector<ledger::Placement> placements(count);
    for (std::size_t i = 0; i < count; ++i) {
      names[i] = invent('h', size);
      placements[i].held.message.body = history_.promises[names[i]].content;
    }
    const std::string shelf = kShelf;
    const Status status = co_await broker_->ledger()->put(shelf, std::move(placements));
    if (!status) note(status.error());
    if (!status) co_return Names();
    for (const std::string& name : names) history_.promises[name].accepted = disk_.position();
    co_return names;
  }

  Task<> unshelve(std::string name) {
    const std::string shelf = kShelf;
    const Result<std::vector<ledger::Held>> all = co_await broker_->ledger()->list(shelf, 0, 100);
    if (!all) co_return note(all.error());
    std::vector<ledger::Sequence> sequences;
    for (const ledger::Held& held : *all) {
      if (name_in(held.message.body) == name) sequences.push_back(held.sequence);
    }
    Promise& promise = history_.promises.at(name);
    promise.let_go = disk_.position();
    const Result<std::size_t> count = co_await broker_->ledger()->remove(shelf, sequences);
    if (!count) co_return note(count.error());
    promise.removed = disk_.position();
  }

  Task<> set_key(std::string name, bool present) {
    Promise& promise = history_.promises.at(name);
    if (!present && promise.accepted == Promise::kNot) co_return;
    ledger::Exchange change{.key = name};
    (present ? change.desired : change.expected) = promise.content;
    if (!present) promise.let_go = disk_.position();
    const Result<ledger::Value> found = co_await broker_->ledger()->exchange(change);
    if (!found) co_return note(found.error());
    (present ? promise.accepted : promise.removed) = disk_.position();
  }

  broker::sqlite::Options options_;
  std::array<std::size_t, 3> sizes_;
  Disk& disk_;
  History& history_;
  std::unique_ptr<broker::Broker> broker_;
  std::unique_ptr<broker::Consumer> consumer_;
};

// An exclusive consumer gets all that its group owes at once and in order, whoever held it.
Task<Status> read_messages(broker::Broker& broker, Found& found) {
  const broker::ConsumerOptions options = group(true);
  const auto consumer = co_await broker.subscribe(options);
  if (!consumer) co_return consumer.error();
  const broker::Message last{.topic = kTopic, .body = "end"};
  const std::vector<Status> published = co_await broker.publish(std::span(&last, 1));
  if (!published.front()) co_return published.front();
  for (;;) {
    const auto deliveries = co_await (*consumer)->receive(100);
    if (!deliveries) co_return deliveries.error();
    for (const broker::Delivery& delivery : *deliveries) {
      if (delivery.message.body == last.body) co_return Status();
      found.push_back(delivery.message.body);
    }
  }
}

Task<Status> read_ledger(ledger::Ledger& ledger, const History& history, Found& found) {
  const std::string shelf = kShelf;
  const Result<std::vector<ledger::Held>> shelved = co_await ledger.list(shelf, 0, 100);
  if (!shelved) co_return shelved.error();
  for (const ledger::Held& held : *shelved) found.push_back(held.message.body);

  Names keys;
  for (const auto& [name, promise] : history.promises) {
    if (name.starts_with('k')) keys.push_back(name);
  }
  const Result<std::vector<ledger::Value>> values = co_await ledger.read(keys);
  if (!values) co_return values.error();
  for (const ledger::Value& value : *values) {
    if (value) found.push_back(*value);
  }
  co_return Status();
}

Task<> read_all(std::string path, const History& history, Found& found, Status& status) {
  const broker::sqlite::Options options{.path = std::move(path)};
  const std::unique_ptr<broker::Broker> broker = broker::sqlite::make(options);
  status = co_await broker->open();
  if (status) status = co_await read_messages(*broker, found);
  if (status) status = co_await read_ledger(*broker->ledger(), history, found);
}

}  // namespace

History run_workload(const std::filesystem::path& root, const Plan& plan) {
  History history;
  Disk disk(root, plan.fault);
  // Whoever made this folder has not synced it.
  create_directory(root / "data");
  run([&]() -> Task<> {
    Workload workload(root, plan, disk, history);
    co_await workload.run();
  });
  history.operations = disk.operations();
  history.struck = disk.struck();
  return history;
}

Result<std::string> broken_promise(const std::filesystem::path& root, const History& history,
                                   std::size_t position) {
  Found found;
  Status status;
  run([&] { return read_all(root / kDatabase, history, found, status); });
  if (!status) return status.error();

  Names names;
  for (const std::string& content : found) {
    const std::string name = name_in(content);
    const auto promise = history.promises.find(name);
    if (promise == history.promises.end()) return "invented " + name;
    if (promise->second.content != content) return "corrupted " + name;
    if (promise->second.removed <= position) return "revived " + name;
    if (!names.empty() && names.back()[0] == name[0] && names.back() >= name) {
      return "misplaced " + name;
    }
    names.push_back(name);
  }
  for (const auto& [name, promise] : history.promises) {
    const bool owed = promise.accepted <= position && position <= promise.let_go;
    if (owed && std::ranges::count(names, name) == 0) return "lost " + name;
  }
  return std::string();
}

}  // namespace pillion::test
