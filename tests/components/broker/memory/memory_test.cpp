#include "components/broker/memory/memory.h"

#include "tests/components/broker/contract.h"
#include "tests/support/async.h"

namespace pillion::broker::contract {
namespace {

struct MemoryHarness final : Harness {
  std::unique_ptr<Broker> make() override {
    SettingsReader settings({{"anyKey", "any value", "test.yaml:9"}}, "test.yaml:1");
    return *memory::make(settings);
  }
};

void simulate_broker(Task<> (*body)(Broker&)) {
  test::simulate([body]() -> Task<> {
    const auto broker = co_await opened(MemoryHarness().make());
    co_await body(*broker);
  });
}

}  // namespace

constexpr Features kFeatures{.identifies = true, .dates = true};

Task<std::unique_ptr<Harness>> make_harness() { co_return std::make_unique<MemoryHarness>(); }

TEST_CASE("every consumer gets a copy, but nothing from before its time") {
  simulate_broker([](Broker& broker) -> Task<> {
    const auto first = co_await subscribe(broker);
    co_await publish(broker, "early");
    const auto second = co_await subscribe(broker);
    co_await publish(broker, "late");
    co_await expect_next(*first, "early");
    co_await expect_next(*first, "late");
    co_await expect_next(*second, "late");
  });
}

TEST_CASE("a trailing star matches longer topics, and is reported as the topic") {
  simulate_broker([](Broker& broker) -> Task<> {
    const auto trailing = co_await subscribe(broker, "ab*");
    const auto inner = co_await subscribe(broker, "a*c");
    const Bodies topics{"a", "ab", "abc", "xabc", "ab/c/d"};
    for (const std::string& topic : topics) co_await publish(broker, topic, topic);
    const std::vector<Delivery> got = co_await take(*trailing, 2);
    CHECK(bodies_of(got) == Bodies{"abc", "ab/c/d"});
    CHECK(got[0].message.topic == "ab*");
    co_await expect_nothing(*trailing);
    co_await expect_nothing(*inner);
  });
}

TEST_CASE("released messages go back in front, in their order") {
  simulate_broker([](Broker& broker) -> Task<> {
    const auto consumer = co_await subscribe(broker);
    co_await publish_all(broker, numbers(4));
    const std::vector<Delivery> held = co_await take(*consumer, 2);
    for (const Delivery& each : held) co_await settle(*consumer, each.id, Verdict::kRelease);
    const Bodies got = co_await consume(*consumer, 4);
    CHECK(got == numbers(4));
  });
}

TEST_CASE("a handler may publish to its own topic") {
  simulate_broker([](Broker& broker) -> Task<> {
    const auto consumer = co_await subscribe(broker);
    co_await publish(broker, std::string(17 << 20, 'x'));
    co_await take_one(*consumer);
    co_await publish(broker, "from the handler");
    co_await expect_next(*consumer, "from the handler");
  });
}

TEST_CASE("a full queue holds the publisher back, and then refuses it") {
  simulate_broker([](Broker& broker) -> Task<> {
    const auto slow = co_await subscribe(broker);
    Bodies load;
    SUBCASE("by count") { load = numbers(1024); }
    SUBCASE("by bytes") { load.assign(2, std::string(8 << 20, 'x')); }
    co_await publish_all(broker, load);
    const auto fast = co_await subscribe(broker);

    const TimePoint start = now();
    const Status refused = co_await try_publish(broker, "refused");
    REQUIRE(!refused);
    CHECK(refused.error().retryable());
    CHECK(now() - start == 3s);
    co_await publish(broker, "unaffected", "other");

    Scope waiting;
    waiting.spawn(publish(broker, "after a receive"));
    CHECK(!waiting.empty());
    co_await consume(*slow, 1);
    co_await expect_next(*fast, "after a receive");

    std::ignore = co_await try_publish(broker, load[0]);  // accepted or not, it is full again
    waiting.spawn(publish(broker, "after a close"));
    CHECK(!waiting.empty());
    co_await slow->close();
    co_await waiting.join();
  });
}

}  // namespace pillion::broker::contract
