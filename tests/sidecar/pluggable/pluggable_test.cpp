#include "sidecar/pluggable/pluggable.h"

#include <fstream>

#include "tests/components/broker/contract.h"
#include "tests/sidecar/pluggable/component.h"

namespace pillion::pluggable {
namespace {

using broker::Broker;
using broker::Consumer;
using broker::Delivery;
using broker::Message;
using broker::Verdict;
using broker::contract::Bodies;
using broker::contract::consume;
using broker::contract::expect_next;
using broker::contract::Harness;
using broker::contract::numbers;
using broker::contract::opened;
using broker::contract::publish;
using broker::contract::publish_all;
using broker::contract::settle;
using broker::contract::subscribe;
using broker::contract::take;
using broker::contract::take_one;
using broker::contract::try_publish;
using net::GrpcCode;

std::unique_ptr<Broker> driver_for(const Component& component, const Settings& settings = {}) {
  SettingsReader reader(settings, "test");
  auto broker = make({component.socket(), "events", settings, 20s}, reader);
  REQUIRE(broker);
  return *std::move(broker);
}

// The protocol has no groups, so the suite's go in the subscription's metadata.
class Grouped final : public Broker {
 public:
  explicit Grouped(std::unique_ptr<Broker> inner) : inner_(std::move(inner)) {}

  [[nodiscard]] const broker::Capabilities& capabilities() const override {
    return inner_->capabilities();
  }
  Task<Status> open() override { return inner_->open(); }
  Task<std::vector<Status>> publish(std::span<const Message> messages) override {
    return inner_->publish(messages);
  }
  Task<Result<std::unique_ptr<Consumer>>> subscribe(broker::ConsumerOptions options) override {
    options.metadata["group"] = options.group;
    return inner_->subscribe(std::move(options));
  }

 private:
  std::unique_ptr<Broker> inner_;
};

class ComponentHarness final : public Harness {
 public:
  std::unique_ptr<Broker> make() override {
    return std::make_unique<Grouped>(driver_for(component_));
  }
  std::unique_ptr<Broker> make_with_password(const std::string& wrong) override {
    return driver_for(component_, {{"password", wrong}});
  }
  Task<> stop() override { co_return component_.stop(); }
  Task<> start() override { co_return component_.start(); }

 private:
  Component component_;
};

void with_consumer(Task<> (*body)(Component&, Broker&, Consumer&),
                   const Bodies& features = {"BULK_PUBSUB"}) {
  test::run([&]() -> Task<> {
    Component component;
    component.features = features;
    const auto broker = co_await opened(driver_for(component));
    const auto consumer = co_await subscribe(*broker);
    co_await body(component, *broker, *consumer);
  });
}

// The error of each publish, or "" for a success.
Task<Bodies> errors_of(Broker& broker, const std::vector<Message>& messages) {
  const std::vector<Status> results = co_await broker.publish(messages);
  Bodies errors;
  for (const Status& result : results) errors.push_back(result ? "" : result.error().message);
  co_return errors;
}

TEST_CASE("a type is the name of a socket, less its extension") {
  test::run([]() -> Task<> {
    const Component component;
    std::ofstream(component.folder() + "/plain.sock") << "no socket";
    CHECK(find_socket(component.folder(), "test") == component.socket());
    for (const char* name : {"plain", "test.sock", "tes", "", "./Test"}) {
      CHECK(!find_socket(component.folder(), name));
    }
    CHECK(!find_socket(component.folder() + "/missing", "test"));
    co_return;
  });
}

TEST_CASE("Init gets every key, and each call the component's name") {
  test::run([]() -> Task<> {
    Component component;
    const Settings settings{{"Odd Key", "first"}, {"empty", ""}, {"Odd Key", "last"}};
    const auto broker = co_await opened(driver_for(component, settings));
    const auto consumer = co_await subscribe(*broker);
    co_await publish(*broker, "x");
    CHECK(component.properties == Metadata{{"Odd Key", "last"}, {"empty", ""}});
    CHECK(component.instances == std::set<std::string>{"events"});
    CHECK(component.calls ==
          Bodies{"Init", "Features", "Resume", "PullMessages", "Ping", "Publish"});
  });
}

TEST_CASE("only a key of pillion's own can be unknown, and each must be text") {
  const auto problem = [](const Settings& settings) {
    SettingsReader reader(settings, "test");
    const auto broker = make({.settings = settings}, reader);
    const Status status = broker ? reader.finish() : broker.error();
    return status ? "" : status.error().message;
  };
  const test::LogCapture logs;
  CHECK(problem({{"anything", "x", "a:1"}}).empty());
  CHECK(logs.count("anything") == 0);
  CHECK(problem({{"pillion.typo", "x", "a:1"}}) == "a:1: pillion.typo is not a known key");
  CHECK(problem({{"key", "\xff", "a:1"}}).starts_with("a:1: key must be UTF-8"));
}

TEST_CASE("features become capabilities") {
  with_consumer(
      [](Component& component, Broker& broker, Consumer&) -> Task<> {
        CHECK(broker.capabilities().advertised == component.features);
        CHECK(broker.capabilities().native_ttl);
        CHECK(broker.capabilities().batches_at_once);
        co_return;
      },
      {"MESSAGE_TTL", "BULK_SUBSCRIBE_IMMEDIATE"});
  with_consumer([](Component&, Broker& broker, Consumer&) -> Task<> {
    CHECK(!broker.capabilities().native_ttl);
    CHECK(!broker.capabilities().batches_at_once);
    co_return;
  });
}

TEST_CASE("a refusal says why, and whether to try again") {
  with_consumer([](Component& component, Broker& broker, Consumer&) -> Task<> {
    for (const GrpcCode code : {GrpcCode::kUnknown, GrpcCode::kResourceExhausted,
                                GrpcCode::kFailedPrecondition, GrpcCode::kPermissionDenied}) {
      component.refusals["x"] = {code, "no room"};
      const Status status = co_await try_publish(broker, "x");
      REQUIRE(!status);
      CHECK(status.error().message.ends_with(std::string(name_of(code)) + ": no room"));
      CHECK(status.error().retryable() ==
            (code == GrpcCode::kUnknown || code == GrpcCode::kResourceExhausted));
    }
    CHECK(component.count("Init") == 1);
  });
}

TEST_CASE("a message that fails does so alone, with or without BulkPublish") {
  const auto body = [](Component& component, Broker& broker, Consumer& consumer) -> Task<> {
    component.refusals["refused"] = {GrpcCode::kUnavailable, "no room"};
    const std::vector<Message> sent{{"orders", "first"},
                                    {"orders", "refused"},
                                    {"orders", "not text", {{"key", "\xff"}}},
                                    {"other", "elsewhere"},
                                    {"orders", "last"}};
    const Bodies errors = co_await errors_of(broker, sent);
    CHECK(errors[1].ends_with("no room"));
    CHECK(errors[2].find("UTF-8") != std::string::npos);
    CHECK((errors[0] + errors[3] + errors[4]).empty());
    const Bodies got = co_await consume(consumer, 2);
    CHECK(got == Bodies{"first", "last"});
    CHECK(component.count("BulkPublish") == std::ssize(component.features));
  };
  with_consumer(body);
  with_consumer(body, {});
}

TEST_CASE("a bulk is cut to what a server takes, and has its entries' common metadata") {
  with_consumer([](Component& component, Broker& broker, Consumer&) -> Task<> {
    std::vector<Message> sent(6, {"other", std::string(900'000, 'x'), {{"a", "1"}, {"b", "1"}}});
    sent.back().metadata["b"] = "2";
    const Bodies errors = co_await errors_of(broker, sent);
    CHECK(errors == Bodies(6));
    CHECK(component.count("BulkPublish") == 3);
    CHECK(component.bulk_metadata == Metadata{{"a", "1"}});
  });
}

TEST_CASE("a bulk reply that makes no sense fails every entry") {
  with_consumer([](Component& component, Broker& broker, Consumer&) -> Task<> {
    proto::BulkPublishResponse stranger;
    stranger.add_failed_entries()->set_entry_id("2");
    const Bodies replies{"\xff", stranger.SerializeAsString()};
    const std::vector<Message> sent(2, {"orders", "x"});
    for (const std::string& reply : replies) {
      component.bulk_reply = reply;
      const Bodies errors = co_await errors_of(broker, sent);
      for (const std::string& error : errors) CHECK(error.starts_with("BulkPublish: the reply"));
    }
  });
}

TEST_CASE("a stream that ends is reported and opened again") {
  with_consumer([](Component& component, Broker& broker, Consumer& consumer) -> Task<> {
    for (const GrpcCode code : {GrpcCode::kOk, GrpcCode::kInternal}) {
      co_await publish(broker, "held");
      const Delivery held = co_await take_one(consumer);
      component.end_streams({code});
      const auto received = co_await consumer.receive(1);
      CHECK(!received);
      const Delivery again = co_await take_one(consumer);
      CHECK(again.message.body == "held");
      const Status stale = co_await consumer.settle(held.id, broker::Settlement());
      CHECK(!stale);
      co_await settle(consumer, again.id, Verdict::kAck);
    }
    co_await consumer.close();
    CHECK(component.acks == 2);
  });
}

TEST_CASE("a component that restarts between two calls gets one Init first") {
  with_consumer([](Component& component, Broker& broker, Consumer& consumer) -> Task<> {
    co_await sleep_for(20ms);  // file times are coarse, and no real process restarts sooner
    component.stop();
    component.start();
    Scope publishers;
    for (const std::string& body : numbers(5)) publishers.spawn(publish(broker, body));
    co_await publishers.join();
    const Bodies got = co_await consume(consumer, 5);
    CHECK(got == numbers(5));
    CHECK(component.count("Init") == 2);
  });
}

TEST_CASE("a stop pauses the component, and acks but never nacks") {
  with_consumer([](Component& component, Broker& broker, Consumer& consumer) -> Task<> {
    SUBCASE("with Pause") {}
    SUBCASE("without") { component.refusals["Pause"] = {GrpcCode::kUnimplemented}; }
    co_await publish_all(broker, numbers(3));
    const std::vector<Delivery> held = co_await take(consumer, 2);
    broker.quiesce();
    co_await publish(broker, "from a running handler");
    co_await settle(consumer, held[0].id, Verdict::kRelease);
    const TimePoint acked_at = now();
    co_await settle(consumer, held[1].id, Verdict::kAck);
    co_await consumer.close();
    CHECK(now() - acked_at >= 500ms);
    CHECK(component.count("Pause") == 1);
    CHECK(component.acks == 1);
    CHECK(component.nacks == 0);
  });
}

TEST_CASE("a release reaches the component while a receive waits") {
  with_consumer([](Component& component, Broker& broker, Consumer& consumer) -> Task<> {
    co_await publish(broker, "failing");
    const Delivery held = co_await take_one(consumer);
    Scope receiving;
    receiving.spawn(expect_next(consumer, "failing"));
    co_await settle(consumer, held.id, Verdict::kRelease);
    co_await receiving.join();
    CHECK(component.nacks == 1);
  });
}

}  // namespace
}  // namespace pillion::pluggable

namespace pillion::broker::contract {

constexpr Features kFeatures{.durable = true,
                             .stoppable = true,
                             .lease = 50ms,
                             .authenticates = true,
                             .counts_backlog = false,
                             .any_replica = false};

Task<std::unique_ptr<Harness>> make_harness() {
  co_return std::make_unique<pluggable::ComponentHarness>();
}

}  // namespace pillion::broker::contract
