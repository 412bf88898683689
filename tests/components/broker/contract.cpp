#include "tests/components/broker/contract.h"

#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "components/base/random.h"
#include "components/base/text.h"
#include "tests/support/async.h"
#include "tests/support/scratch.h"

namespace pillion::broker::contract {
namespace {

// "Within seconds", on a machine that may be very busy.
constexpr Duration kSeconds = 30s;

void require_ok(const Status& status) {
  if (!status) FAIL(status.error().message);
}

Task<> settle_with(Consumer& consumer, DeliveryId id, Settlement settlement) {
  require_ok(co_await consumer.settle(id, settlement));
}

class IsolatedConsumer final : public Consumer {
 public:
  IsolatedConsumer(std::unique_ptr<Consumer> inner, std::string prefix)
      : inner_(std::move(inner)), prefix_(std::move(prefix)) {}

  Task<Result<std::vector<Delivery>>> receive(std::size_t limit) override {
    Result<std::vector<Delivery>> received = co_await inner_->receive(limit);
    if (!received) co_return received;
    for (Delivery& delivery : *received) {
      CHECK(delivery.message.topic.starts_with(prefix_));
      delivery.message.topic.erase(0, prefix_.size());
    }
    co_return received;
  }
  Task<Status> settle(DeliveryId id, Settlement how) override { return inner_->settle(id, how); }
  Task<> close() override { return inner_->close(); }
  Task<std::optional<std::uint64_t>> backlog() override { return inner_->backlog(); }

 private:
  std::unique_ptr<Consumer> inner_;
  std::string prefix_;
};

class IsolatedBroker final : public Broker {
 public:
  IsolatedBroker(std::unique_ptr<Broker> inner, std::string prefix)
      : inner_(std::move(inner)), prefix_(std::move(prefix)) {}

  [[nodiscard]] const Capabilities& capabilities() const override { return inner_->capabilities(); }
  Task<Status> open() override { return inner_->open(); }

  Task<std::vector<Status>> publish(std::span<const Message> messages) override {
    std::vector<Message> renamed(messages.begin(), messages.end());
    for (Message& message : renamed) message.topic.insert(0, prefix_);
    co_return co_await inner_->publish(renamed);
  }

  Task<Result<std::unique_ptr<Consumer>>> subscribe(ConsumerOptions options) override {
    options.topic.insert(0, prefix_);
    options.group.insert(0, prefix_);
    Result<std::unique_ptr<Consumer>> consumer = co_await inner_->subscribe(std::move(options));
    if (consumer) *consumer = std::make_unique<IsolatedConsumer>(std::move(*consumer), prefix_);
    co_return consumer;
  }

  bool retain(const std::string& topic, Duration age) override {
    return inner_->retain(prefix_ + topic, age);
  }

 private:
  std::unique_ptr<Broker> inner_;
  std::string prefix_;
};

}  // namespace

std::unique_ptr<Broker> isolated(std::unique_ptr<Broker> broker, std::string prefix) {
  return std::make_unique<IsolatedBroker>(std::move(broker), std::move(prefix));
}

std::string unique_prefix() { return fmt::format("t{:012x}", random_bits() >> 16U); }

Bodies numbers(std::size_t count) {
  Bodies bodies;
  for (std::size_t i = 0; i < count; ++i) bodies.push_back(std::to_string(i));
  return bodies;
}

Bodies bodies_of(const std::vector<Delivery>& deliveries) {
  Bodies bodies;
  for (const Delivery& delivery : deliveries) bodies.push_back(delivery.message.body);
  return bodies;
}

Task<std::unique_ptr<Broker>> opened(std::unique_ptr<Broker> broker) {
  // As the runtime does, since a busy server can drop a new connection.
  const TimePoint deadline = deadline_in(kSeconds);
  Status status = co_await broker->open();
  while (!status && status.error().retryable() && now() < deadline) {
    co_await sleep_for(200ms);
    status = co_await broker->open();
  }
  require_ok(status);
  co_return broker;
}

Task<std::unique_ptr<Consumer>> subscribe(Broker& broker, std::string topic, std::string group) {
  return subscribe_with(broker, {.topic = std::move(topic), .group = std::move(group)});
}

Task<std::unique_ptr<Consumer>> subscribe_with(Broker& broker, ConsumerOptions options) {
  auto consumer = co_await broker.subscribe(std::move(options));
  if (!consumer) FAIL(consumer.error().message);
  co_return *std::move(consumer);
}

Task<Status> try_publish(Broker& broker, std::string body, std::string topic) {
  const std::vector<Message> messages(1, {.topic = std::move(topic), .body = std::move(body)});
  const std::vector<Status> results = co_await broker.publish(messages);
  REQUIRE(results.size() == 1);
  co_return results[0];
}

Task<> publish(Broker& broker, std::string body, std::string topic) {
  require_ok(co_await try_publish(broker, std::move(body), std::move(topic)));
}

Task<> publish_all(Broker& broker, Bodies bodies, std::string topic) {
  std::vector<Message> messages;
  for (std::string& body : bodies) messages.push_back({.topic = topic, .body = std::move(body)});
  const std::vector<Status> results = co_await broker.publish(messages);
  REQUIRE(results.size() == messages.size());
  for (const Status& result : results) require_ok(result);
}

Task<std::vector<Delivery>> take(Consumer& consumer, std::size_t count) {
  const TimePoint deadline = deadline_in(kSeconds + kFeatures.lease);
  std::vector<Delivery> taken;
  while (taken.size() < count) {
    const std::size_t limit = count - taken.size();
    auto received = co_await before(deadline, consumer.receive(limit));
    if (!received || now() > deadline) FAIL("got ", taken.size(), " of ", count, " messages");
    if (!received->ok()) {
      co_await sleep_for(50ms);
      continue;
    }
    std::vector<Delivery>& deliveries = **received;
    REQUIRE(!deliveries.empty());
    REQUIRE(deliveries.size() <= limit);
    std::ranges::move(deliveries, std::back_inserter(taken));
  }
  co_return taken;
}

Task<Delivery> take_one(Consumer& consumer) {
  std::vector<Delivery> taken = co_await take(consumer, 1);
  co_return std::move(taken[0]);
}

Task<> settle(Consumer& consumer, DeliveryId id, Verdict verdict) {
  return settle_with(consumer, id, {.verdict = verdict});
}

Task<> park(Consumer& consumer, DeliveryId id, Duration delay, int attempts) {
  return settle_with(consumer, id, {Verdict::kRelease, delay, attempts});
}

Task<Bodies> consume(Consumer& consumer, std::size_t count) {
  const std::vector<Delivery> taken = co_await take(consumer, count);
  Scope acks;
  for (const Delivery& delivery : taken) acks.spawn(settle(consumer, delivery.id, Verdict::kAck));
  co_await acks.join();
  co_return bodies_of(taken);
}

Task<> expect_next(Consumer& consumer, std::string body) {
  const Bodies got = co_await consume(consumer, 1);
  CHECK(got[0] == body);
}

Task<> expect_nothing(Consumer& consumer, Duration span) {
  const auto received = co_await before(deadline_in(span), consumer.receive(1));
  if (!received) co_return;
  if (!received->ok()) FAIL(received->error().message);
  FAIL("an unexpected delivery: ", (**received)[0].message.body);
}

namespace {

// An open driver with one consumer.
struct Replica {
  void crash() {
    consumer.reset();
    broker.reset();
  }

  std::unique_ptr<Broker> broker;
  std::unique_ptr<Consumer> consumer;
};

ConsumerOptions in_group(std::string group, Start start = Start::kDefault) {
  return {.topic = "orders", .group = std::move(group), .start = start};
}

Task<Replica> join(Harness& harness, ConsumerOptions options) {
  Replica replica;
  replica.broker = co_await opened(harness.make());
  replica.consumer = co_await subscribe_with(*replica.broker, std::move(options));
  co_return replica;
}

Task<Replica> join(Harness& harness) { return join(harness, in_group("billing")); }

// One case's share of a server.
class IsolatedHarness final : public Harness {
 public:
  explicit IsolatedHarness(std::unique_ptr<Harness> inner) : inner_(std::move(inner)) {}

  std::unique_ptr<Broker> make() override { return isolated(inner_->make(), prefix_); }
  std::unique_ptr<Broker> make_with_password(const std::string& wrong) override {
    return inner_->make_with_password(wrong);
  }
  Task<> stop() override { return inner_->stop(); }
  Task<> start() override { return inner_->start(); }

 private:
  std::unique_ptr<Harness> inner_;
  std::string prefix_ = unique_prefix();
};

Task<std::unique_ptr<Harness>> harness_for_case() {
  std::unique_ptr<Harness> harness = co_await make_harness();
  if (kFeatures.shared_server) harness = std::make_unique<IsolatedHarness>(std::move(harness));
  co_return harness;
}

void with_harness(Task<> (*body)(Harness&)) {
  test::run([body]() -> Task<> {
    const std::unique_ptr<Harness> harness = co_await harness_for_case();
    co_await body(*harness);
  });
}

void with_consumer(Task<> (*body)(Broker&, Consumer&)) {
  test::run([body]() -> Task<> {
    const std::unique_ptr<Harness> harness = co_await harness_for_case();
    const Replica replica = co_await join(*harness);
    co_await body(*replica.broker, *replica.consumer);
  });
}

// Registers a case only where it applies, so that nothing is ever reported as skipped.
#define CONTRACT_CASE(applies, name) DOCTEST_CONTRACT_CASE(applies, name, DOCTEST_ANONYMOUS(case_))
#define DOCTEST_CONTRACT_CASE(applies, name, function)                                     \
  void function();                                                                         \
  const int DOCTEST_CAT(function, _registered) = enrol(applies, name, __LINE__, function); \
  void function()

int enrol(bool applies, const char* name, unsigned line, void (*body)()) {
  if (!applies) return 0;
  doctest::detail::TestSuite suite;
  return doctest::detail::regTest(
      doctest::detail::TestCase(body, __FILE__, line, suite * "contract") * name);
}

Bodies sorted(Bodies bodies) {
  std::ranges::sort(bodies);
  return bodies;
}

Task<> expect_backlog(Consumer& consumer, std::uint64_t count) {
  const std::optional<std::uint64_t> backlog = co_await consumer.backlog();
  if (!kFeatures.counts_backlog) co_return;
  REQUIRE(backlog);
  CHECK(*backlog == count);
}

Task<> publish_until_accepted(Broker& broker, std::string body) {
  const TimePoint deadline = deadline_in(kSeconds);
  for (;;) {
    const Status status = co_await try_publish(broker, body);
    if (status) co_return;
    if (now() > deadline) FAIL(status.error().message);
    co_await sleep_for(50ms);
  }
}

// Acks until `seen` holds `body`, adding whatever comes before it.
Task<> consume_through(Consumer& consumer, std::string body, std::multiset<std::string>& seen) {
  while (!seen.contains(body)) {
    const Bodies got = co_await consume(consumer, 1);
    seen.insert(got[0]);
  }
}

CONTRACT_CASE(true, "the declared features match the capabilities") {
  with_consumer([](Broker& broker, Consumer&) -> Task<> {
    CHECK(broker.capabilities().parks == kFeatures.parks);
    CHECK(broker.capabilities().concurrency > 0);
    co_return;
  });
}

CONTRACT_CASE(true, "bodies and metadata arrive unchanged") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    std::string every_byte;
    for (int byte = 0; byte < 256; ++byte) every_byte += static_cast<char>(byte);
    const Metadata odd{{"empty", ""}, {"Ключ 1", "\"a\\b\"\r\n"}, {"nul", std::string("a\0b", 3)}};
    const std::vector<Message> sent{
        {.topic = "orders", .body = R"({"n": 1.10})", .metadata = {{"ttlInSeconds", "600"}}},
        {.topic = "orders", .body = ""},
        {.topic = "orders", .body = every_byte, .metadata = odd},
        {.topic = "orders", .body = std::string(900'000, 'x')},
    };
    const std::vector<Status> results = co_await broker.publish(sent);
    REQUIRE(results.size() == sent.size());
    for (const Status& result : results) require_ok(result);

    const std::vector<Delivery> got = co_await take(consumer, sent.size());
    for (std::size_t i = 0; i < sent.size(); ++i) {
      CAPTURE(i);
      CHECK(got[i].message.topic == "orders");
      CHECK((got[i].message.body == sent[i].body));
      if (kFeatures.carries_metadata) CHECK(got[i].message.metadata == sent[i].metadata);
      CHECK(got[i].attempts == 0);
    }
  });
}

CONTRACT_CASE(true, "publishing no messages gives no results") {
  with_consumer([](Broker& broker, Consumer&) { return publish_all(broker, {}); });
}

CONTRACT_CASE(true, "topics with odd names stay apart") {
  with_consumer([](Broker& broker, Consumer&) -> Task<> {
    Bodies topics{"a",
                  "A",
                  "a b",
                  "a/b",
                  "a.b",
                  "a_b",
                  "a%",
                  "1",
                  "1.0",
                  "тема",
                  "a\r\nb",
                  "'; --\"",
                  std::string(200, 't')};
    if (!kFeatures.any_topic_name) topics = {"a", "A", "a-b", "a_b", "1"};
    std::vector<std::unique_ptr<Consumer>> consumers;
    for (const std::string& topic : topics) consumers.push_back(co_await subscribe(broker, topic));
    for (const std::string& topic : topics) co_await publish(broker, topic, topic);
    for (const std::string& topic : topics) co_await publish(broker, "end", topic);
    for (std::size_t i = 0; i < topics.size(); ++i) {
      const std::vector<Delivery> got = co_await take(*consumers[i], 2);
      CHECK(got[0].message.topic == topics[i]);
      CHECK(bodies_of(got) == Bodies{topics[i], "end"});
    }
  });
}

CONTRACT_CASE(true, "messages keep their order, and no receive exceeds its limit") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    co_await publish_all(broker, numbers(300));
    Bodies got;
    for (std::size_t limit = 1; limit <= 24; ++limit) {  // 300 in all
      const Bodies some = co_await consume(consumer, limit);
      got.insert(got.end(), some.begin(), some.end());
    }
    CHECK(got == numbers(300));
    co_await expect_nothing(consumer);
  });
}

CONTRACT_CASE(true, "concurrent publishes wake a waiting consumer and arrive once each") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    Bodies got;
    Scope scope;
    scope.spawn([](Consumer& from, Bodies& into) -> Task<> { into = co_await consume(from, 200); }(
                                                     consumer, got));
    co_await sleep_for(50ms);
    for (const std::string& body : numbers(200)) scope.spawn(publish(broker, body));
    co_await scope.join();
    CHECK(sorted(got) == sorted(numbers(200)));
  });
}

CONTRACT_CASE(true, "every group gets every message") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    const auto other = co_await subscribe(broker, "orders", "shipping");
    co_await publish_all(broker, numbers(20));
    const Bodies first = co_await consume(consumer, 20);
    const Bodies second = co_await consume(*other, 20);
    CHECK(first == numbers(20));
    CHECK(second == numbers(20));
  });
}

CONTRACT_CASE(true, "a released message comes back whole, and its neighbours do not") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    const std::vector<Message> sent(3, {.topic = "orders", .body = "x", .metadata = {{"k", "v"}}});
    co_await broker.publish(sent);
    const std::vector<Delivery> got = co_await take(consumer, 3);
    co_await settle(consumer, got[2].id, Verdict::kAck);
    co_await settle(consumer, got[1].id, Verdict::kRelease);
    const Delivery again = co_await take_one(consumer);
    CHECK(again.message.body == "x");
    if (kFeatures.carries_metadata) CHECK(again.message.metadata == sent[1].metadata);
    co_await expect_nothing(consumer);
  });
}

CONTRACT_CASE(kFeatures.counts_backlog, "the backlog counts what is waiting or held") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    co_await expect_backlog(consumer, 0);
    co_await publish_all(broker, numbers(10));
    co_await publish(broker, "elsewhere", "other");
    co_await expect_backlog(consumer, 10);
    const std::vector<Delivery> held = co_await take(consumer, 4);
    co_await expect_backlog(consumer, 10);
    co_await settle(consumer, held[2].id, Verdict::kAck);
    co_await expect_backlog(consumer, 9);
  });
}

CONTRACT_CASE(true, "a cancelled receive loses nothing") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    // Ever more patient, so that the cancellations fall on every stage of a fetch.
    Scope publishers;
    Bodies got;
    for (int round = 0; round < 40; ++round) {
      publishers.spawn(publish(broker, std::to_string(round)));
      auto received = co_await before(deadline_in(round * round * 2us), consumer.receive(3));
      if (!received) continue;
      REQUIRE(received->ok());
      std::ranges::move(bodies_of(**received), std::back_inserter(got));
    }
    co_await publishers.join();
    const Bodies rest = co_await consume(consumer, 40 - got.size());
    got.insert(got.end(), rest.begin(), rest.end());
    CHECK(sorted(got) == sorted(numbers(40)));
  });
}

CONTRACT_CASE(true, "a cancelled publish harms no other") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    const std::string doomed(100, 'd');
    for (int round = 0; round < 20; ++round) {
      Scope kept;
      kept.spawn(publish(broker, std::to_string(round)));
      co_await before(deadline_in(round * round * 2us), try_publish(broker, doomed));
      co_await kept.join();
    }
    co_await publish(broker, "end");
    std::multiset<std::string> seen;
    co_await consume_through(consumer, "end", seen);
    seen.erase("end");
    seen.erase(doomed);
    CHECK(Bodies(seen.begin(), seen.end()) == sorted(numbers(20)));
  });
}

CONTRACT_CASE(true, "a driver may be destroyed with work in flight") {
  with_harness([](Harness& harness) -> Task<> {
    for (int round = 0; round < 10; ++round) {
      const Replica replica = co_await join(harness);
      Scope scope;
      scope.spawn([](Consumer& from) -> Task<> { co_await take(from, 1000); }(*replica.consumer));
      scope.spawn(publish_all(*replica.broker, numbers(20)));
      co_await sleep_for(round * round * 20us);
    }
    const Replica last = co_await join(harness);
    co_await publish(*last.broker, "end");
    std::multiset<std::string> seen;
    co_await consume_through(*last.consumer, "end", seen);
  });
}

CONTRACT_CASE(true, "an ack and a reject are final") {
  with_harness([](Harness& harness) -> Task<> {
    Replica first = co_await join(harness);
    co_await publish_all(*first.broker, numbers(2));
    const std::vector<Delivery> got = co_await take(*first.consumer, 2);
    co_await settle(*first.consumer, got[0].id, Verdict::kAck);
    co_await settle(*first.consumer, got[1].id, Verdict::kReject);
    co_await expect_nothing(*first.consumer);
    first.crash();
    const Replica second = co_await join(harness);
    co_await expect_nothing(*second.consumer, 2 * kFeatures.lease);
    co_await expect_backlog(*second.consumer, 0);
  });
}

CONTRACT_CASE(kFeatures.durable, "a group keeps its backlog while it has no consumer") {
  with_harness([](Harness& harness) -> Task<> {
    const Replica first = co_await join(harness);
    co_await first.consumer->close();
    co_await publish_all(*first.broker, numbers(5));
    const Replica second = co_await join(harness);
    const Bodies got = co_await consume(*second.consumer, 5);
    CHECK(got == numbers(5));
  });
}

CONTRACT_CASE(kFeatures.durable&& kFeatures.any_replica,
              "replicas share the messages of their group") {
  with_harness([](Harness& harness) -> Task<> {
    const Replica a = co_await join(harness);
    const Replica b = co_await join(harness);
    co_await publish_all(*a.broker, numbers(100));
    Bodies got;
    for (int round = 0; round < 10; ++round) {
      const Bodies some = co_await consume(round % 2 == 0 ? *a.consumer : *b.consumer, 10);
      got.insert(got.end(), some.begin(), some.end());
    }
    CHECK(sorted(got) == sorted(numbers(100)));
  });
}

CONTRACT_CASE(kFeatures.durable, "close hands back what is unsettled") {
  with_harness([](Harness& harness) -> Task<> {
    const Replica a = co_await join(harness);
    co_await publish_all(*a.broker, numbers(3));
    const std::vector<Delivery> held = co_await take(*a.consumer, 3);
    co_await settle(*a.consumer, held[2].id, Verdict::kAck);
    const Replica b = co_await join(harness);
    co_await a.consumer->close();
    const std::vector<Delivery> got = co_await take(*b.consumer, 2);
    CHECK(sorted(bodies_of(got)) == numbers(2));
    CHECK(got[0].attempts == 0);
  });
}

CONTRACT_CASE(kFeatures.durable, "the messages of a crashed consumer come back") {
  with_harness([](Harness& harness) -> Task<> {
    Replica a = co_await join(harness);
    co_await publish_all(*a.broker, numbers(3));
    co_await take(*a.consumer, 3);
    const Replica b = co_await join(harness);
    SUBCASE("with its driver") { a.crash(); }
    SUBCASE("alone") { a.consumer.reset(); }
    const std::vector<Delivery> got = co_await take(*b.consumer, 3);
    CHECK(sorted(bodies_of(got)) == numbers(3));
    CHECK(got[0].attempts == 0);
  });
}

CONTRACT_CASE(kFeatures.durable, "a held message outlives its lease") {
  with_harness([](Harness& harness) -> Task<> {
    const Replica a = co_await join(harness);
    co_await publish(*a.broker, "slow");
    const Delivery held = co_await take_one(*a.consumer);
    const Replica b = co_await join(harness);
    // First with no receive pending at the holder, as when its app is busy; then with one.
    co_await expect_nothing(*b.consumer, 2 * kFeatures.lease);
    co_await expect_nothing(*a.consumer, kFeatures.lease);
    co_await settle(*a.consumer, held.id, Verdict::kAck);
    co_await expect_backlog(*b.consumer, 0);
  });
}

CONTRACT_CASE(kFeatures.parks, "a parked message waits for its delay and lets others pass") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    co_await publish_all(broker, numbers(2));
    const std::vector<Delivery> got = co_await take(consumer, 2);
    co_await park(consumer, got[0].id, 1h, 1);
    const TimePoint parked_at = now();
    co_await park(consumer, got[1].id, 300ms, 7);
    const Delivery again = co_await take_one(consumer);
    CHECK(now() - parked_at >= 250ms);
    CHECK(again.message.body == "1");
    CHECK(again.attempts == 7);
    co_await publish(broker, "next");
    co_await expect_next(consumer, "next");
    co_await expect_backlog(consumer, 2);
  });
}

CONTRACT_CASE(kFeatures.parks, "attempts survive a close and a crash, which add none") {
  with_harness([](Harness& harness) -> Task<> {
    Replica a = co_await join(harness);
    co_await publish(*a.broker, "poison");
    Delivery delivery = co_await take_one(*a.consumer);
    co_await park(*a.consumer, delivery.id, 200ms, 3);
    a.crash();

    const Replica b = co_await join(harness);
    delivery = co_await take_one(*b.consumer);
    CHECK(delivery.attempts == 3);
    co_await b.consumer->close();

    Replica c = co_await join(harness);
    delivery = co_await take_one(*c.consumer);
    CHECK(delivery.attempts == 3);
    c.crash();

    const Replica d = co_await join(harness);
    delivery = co_await take_one(*d.consumer);
    CHECK(delivery.attempts == 3);
  });
}

CONTRACT_CASE(kFeatures.stoppable, "a broker that is down fails a publish, and recovers") {
  with_harness([](Harness& harness) -> Task<> {
    const Replica replica = co_await join(harness);
    co_await publish(*replica.broker, "before");
    co_await harness.stop();
    const auto refused = co_await before(deadline_in(kSeconds), try_publish(*replica.broker, "?"));
    REQUIRE(refused);
    REQUIRE(!refused->ok());
    CHECK(refused->error().retryable());

    co_await harness.start();
    co_await publish_until_accepted(*replica.broker, "after");
    std::multiset<std::string> seen;
    co_await consume_through(*replica.consumer, "after", seen);
    CHECK(seen.count("before") == 1);
  });
}

CONTRACT_CASE(kFeatures.stoppable, "close ends while the broker is down, and nothing is lost") {
  with_harness([](Harness& harness) -> Task<> {
    Replica a = co_await join(harness);
    co_await publish(*a.broker, "held");
    co_await take_one(*a.consumer);
    co_await harness.stop();
    const bool closed = co_await before(deadline_in(kSeconds), a.consumer->close());
    CHECK(closed);
    a.crash();
    co_await harness.start();
    const Replica b = co_await join(harness);
    co_await expect_next(*b.consumer, "held");
  });
}

CONTRACT_CASE(kFeatures.stoppable, "a late broker can be waited for") {
  with_harness([](Harness& harness) -> Task<> {
    co_await harness.stop();
    std::unique_ptr<Broker> broker = harness.make();
    const auto early = co_await before(deadline_in(kSeconds), broker->open());
    REQUIRE(early);
    REQUIRE(!early->ok());
    CHECK(early->error().retryable());

    co_await harness.start();
    broker = co_await opened(std::move(broker));
    const auto consumer = co_await subscribe(*broker);
    co_await publish(*broker, "at last");
    co_await expect_next(*consumer, "at last");
  });
}

CONTRACT_CASE(kFeatures.authenticates, "a wrong password is final, and is not repeated") {
  with_harness([](Harness& harness) -> Task<> {
    const test::LogCapture logs;
    const std::string wrong = "not-the-s3cret";
    const std::unique_ptr<Broker> broker = harness.make_with_password(wrong);
    const Status status = co_await broker->open();
    REQUIRE(!status);
    const std::string& message = status.error().message;
    CAPTURE(message);
    CHECK(!status.error().retryable());
    const auto says = [&](const char* part) {
      return to_lower(message).find(part) != std::string::npos;
    };
    CHECK(std::ranges::any_of(std::array{"password", "auth", "credential", "login"}, says));
    CHECK(!says(wrong.c_str()));
    CHECK(logs.count(wrong) == 0);
  });
}

CONTRACT_CASE(true, "a consumer that falls behind loses nothing") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    Scope publisher;
    publisher.spawn(publish_all(broker, numbers(1500)));
    co_await sleep_for(200ms);
    for (std::size_t done = 0; done < 1500; done += 10) {
      const Bodies got = co_await consume(consumer, 10);
      REQUIRE(got.back() == std::to_string(done + 9));
    }
    co_await publisher.join();
  });
}

CONTRACT_CASE(kFeatures.durable&& kFeatures.any_replica,
              "a consumer that stops asking leaves the backlog to its replicas") {
  with_harness([](Harness& harness) -> Task<> {
    const Replica busy = co_await join(harness);
    const Capabilities& offered = busy.broker->capabilities();
    co_await publish_all(*busy.broker, numbers(2 * (offered.concurrency + offered.prefetch) + 200));
    co_await take_one(*busy.consumer);
    const Replica idle = co_await join(harness);
    for (int round = 0; round < 10; ++round) co_await consume(*idle.consumer, 10);
  });
}

CONTRACT_CASE(kFeatures.identifies || kFeatures.dates,
              "a message keeps its identity and time from one delivery to the next") {
  with_consumer([](Broker& broker, Consumer& consumer) -> Task<> {
    co_await publish_all(broker, Bodies(2, "same"));
    co_await publish(broker, "same");
    const std::vector<Delivery> got = co_await take(consumer, 3);
    co_await settle(consumer, got[0].id, Verdict::kAck);
    co_await settle(consumer, got[1].id, Verdict::kAck);
    co_await settle(consumer, got[2].id, Verdict::kRelease);
    const Delivery again = co_await take_one(consumer);
    if (kFeatures.identifies) {
      CHECK(std::set<std::string>{"", got[0].identity, got[1].identity, got[2].identity}.size() ==
            4);
      CHECK(again.identity == got[2].identity);
    }
    if (kFeatures.dates) {
      REQUIRE(again.published_at);
      CHECK(std::chrono::abs(wall_time() - *again.published_at) < 5min);
      CHECK((again.published_at == got[2].published_at));
    }
  });
}

CONTRACT_CASE(true, "a retention spares younger messages and other topics") {
  with_harness([](Harness& harness) -> Task<> {
    std::unique_ptr<Broker> broker = harness.make();
    const bool retains = broker->retain("brief", 1s);
    CHECK(broker->retain("orders", 1h) == retains);
    broker = co_await opened(std::move(broker));
    const Bodies topics{"orders", "other", "brief"};
    std::vector<std::unique_ptr<Consumer>> consumers;
    for (const std::string& topic : topics) {
      consumers.push_back(co_await subscribe(*broker, topic));
      co_await publish(*broker, topic, topic);
    }
    if (retains) co_await sleep_for(1500ms);
    co_await expect_next(*consumers[0], "orders");
    co_await expect_next(*consumers[1], "other");
  });
}

Task<> check_exclusive(Harness& harness) {
  ConsumerOptions options = in_group("billing");
  // What the group did before it was ordered: one acked, one parked, and the rest held.
  const Replica plain = co_await join(harness, options);
  co_await publish_all(*plain.broker, numbers(12));
  const std::vector<Delivery> first = co_await take(*plain.consumer, 4);
  co_await settle(*plain.consumer, first[2].id, Verdict::kAck);
  if (kFeatures.parks) co_await park(*plain.consumer, first[1].id, 1h, 1);

  // These two stay, so their leases never lapse.
  options.exclusive = true;
  const Replica frozen = co_await join(harness, options);
  const std::vector<Delivery> second = co_await take(*frozen.consumer, 5);
  CHECK(bodies_of(second) == Bodies{"0", "1", "3", "4", "5"});
  co_await settle(*frozen.consumer, second[3].id, Verdict::kAck);

  const Replica heir = co_await join(harness, options);
  co_await publish(*heir.broker, "new");
  const Bodies owed{"0", "1", "3", "5", "6", "7", "8", "9", "10", "11", "new"};
  for (const std::string& body : owed) {
    const Delivery next = co_await take_one(*heir.consumer);
    REQUIRE(next.message.body == body);
    if (body != "3") co_await settle(*heir.consumer, next.id, Verdict::kAck);
  }
  co_await expect_nothing(*heir.consumer);
  co_await heir.consumer->close();

  const Replica last = co_await join(harness, options);
  co_await expect_next(*last.consumer, "3");
  co_await expect_nothing(*last.consumer);
}

// Adds what is new to `by_key`, since a change of owner may repeat a message.
Task<> gather_by_key(Consumer& consumer, std::map<char, Bodies>& by_key, std::size_t& count) {
  for (;;) {
    const auto received = co_await consumer.receive(3);
    if (!received) {
      co_await sleep_for(50ms);
      continue;
    }
    for (const Delivery& delivery : *received) {
      Bodies& seen = by_key[delivery.message.body[0]];
      const std::string number = delivery.message.body.substr(1);
      if (std::ranges::find(seen, number) == seen.end()) {
        seen.push_back(number);
        ++count;
      }
      std::ignore = co_await consumer.settle(delivery.id, Settlement());
    }
  }
}

Task<> check_by_key(Harness& harness) {
  std::vector<Replica> replicas;
  std::map<char, Bodies> by_key;
  std::size_t count = 0;
  Scope consumers;
  for (int i = 0; i < (kFeatures.durable ? 2 : 1); ++i) {
    replicas.push_back(co_await join(harness));
    consumers.spawn(gather_by_key(*replicas.back().consumer, by_key, count));
  }
  std::vector<Message> messages;
  for (const std::string& number : numbers(12)) {
    for (const std::string key : {"a", "b", "c", "d", "e"}) {
      messages.push_back({"orders", key + number, {{"partitionKey", key}}});
    }
  }
  const std::vector<Status> results = co_await replicas[0].broker->publish(messages);
  for (const Status& result : results) require_ok(result);
  const auto all = [&] { return count == messages.size(); };
  const bool arrived = co_await test::eventually(all, kSeconds);
  REQUIRE(arrived);
  for (const auto& [key, seen] : by_key) CHECK(seen == numbers(12));
}

Task<> check_start(Harness& harness, Start start) {
  const Replica first = co_await join(harness);
  Broker& broker = *first.broker;
  co_await publish(broker, "old");
  auto consumer = co_await subscribe_with(broker, in_group("late", start));
  co_await publish(broker, "new");
  if (start == Start::kOldest) co_await expect_next(*consumer, "old");
  co_await expect_next(*consumer, "new");
  if (!kFeatures.durable) co_return;

  co_await consumer->close();
  consumer.reset();
  co_await publish(broker, "meanwhile");
  consumer = co_await subscribe_with(broker, in_group("late", start));
  co_await expect_next(*consumer, "meanwhile");
}

Task<> check_named(Harness& harness) {
  const Replica plain = co_await join(harness);
  std::vector<std::unique_ptr<Consumer>> consumers;
  const Bodies names{"audit", "mail"};
  for (const std::string& name : names) {
    ConsumerOptions options = in_group("billing-" + name);
    options.name = name;
    consumers.push_back(co_await subscribe_with(*plain.broker, options));
  }
  co_await publish_all(*plain.broker, numbers(5));
  const std::array all{consumers[0].get(), consumers[1].get(), plain.consumer.get()};
  for (Consumer* consumer : all) {
    const Bodies got = co_await consume(*consumer, 5);
    CHECK(got == numbers(5));
  }
}

Task<> check_ephemeral(Harness& harness) {
  const Replica lasting = co_await join(harness);
  Broker& broker = *lasting.broker;
  const bool newest = broker.capabilities().starts_at_newest;
  ConsumerOptions options = in_group("one", newest ? Start::kNewest : Start::kDefault);
  options.ephemeral = true;
  auto one = co_await subscribe_with(broker, options);
  ConsumerOptions others = options;
  others.group = "other";
  const auto other = co_await subscribe_with(broker, others);
  co_await publish(broker, "held");
  co_await take_one(*one);
  co_await one->close();
  one.reset();
  co_await publish(broker, "missed");

  one = co_await subscribe_with(broker, options);
  co_await publish(broker, "fresh");
  if (newest) co_await expect_next(*one, "fresh");
  const std::array bystanders{other.get(), lasting.consumer.get()};
  for (Consumer* consumer : bystanders) {
    const Bodies got = co_await consume(*consumer, 3);
    CHECK(got == Bodies{"held", "missed", "fresh"});
  }
}

CONTRACT_CASE(true, "the capabilities are honoured") {
  with_harness([](Harness& harness) -> Task<> {
    const std::unique_ptr<Broker> sample = co_await opened(harness.make());
    const Capabilities& offered = sample->capabilities();
    CHECK((offered.order != Order::kNone || !offered.ordered_by_default));
    if (offered.order == Order::kExclusive) {
      SUBCASE("an exclusive consumer gets all that is unacked, in order") {
        co_await check_exclusive(harness);
      }
    }
    if (offered.order == Order::kByKey) {
      SUBCASE("each key keeps its order") { co_await check_by_key(harness); }
    }
    if (offered.starts_at_oldest) {
      SUBCASE("a new group starts at the oldest") { co_await check_start(harness, Start::kOldest); }
    }
    if (offered.starts_at_newest) {
      SUBCASE("a new group starts at the newest") { co_await check_start(harness, Start::kNewest); }
    }
    if (offered.named_groups) {
      SUBCASE("each name has its own backlog") { co_await check_named(harness); }
    }
    if (offered.ephemeral_groups) {
      SUBCASE("an ephemeral group goes with its consumer") { co_await check_ephemeral(harness); }
    }
  });
}

}  // namespace
}  // namespace pillion::broker::contract
