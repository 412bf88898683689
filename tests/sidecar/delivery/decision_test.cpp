#include "components/broker/memory/memory.h"
#include "sidecar/app/answer.h"
#include "sidecar/delivery/key_order.h"
#include "sidecar/delivery/step.h"
#include "sidecar/delivery/terms.h"
#include "sidecar/delivery/window.h"
#include "sidecar/state/name.h"
#include "tests/support/async.h"
#include "tests/support/scratch.h"

namespace pillion::delivery {
namespace {

using Kind = Reply::Kind;

Result<Plan> plan_of(Metadata metadata) {
  return Plan::compile({.origin = "here", .metadata = std::move(metadata)}, {});
}

TEST_CASE("the step follows from the reply and from where the message could go") {
  const struct {
    const char* name;
    Kind reply;
    Situation situation;
    Step want;
  } cases[] = {
      {"retries remain", Kind::kRetry, {.retries_left = true, .has_topic = true}, Step::kRetry},
      {"used up, topic", Kind::kRetry, {.has_topic = true, .has_ledger = true}, Step::kToTopic},
      {"used up, queue", Kind::kRetry, {.has_ledger = true, .plain = false}, Step::kToQueue},
      {"plain stays plain", Kind::kRetry, {.has_ledger = true}, Step::kKeep},
      {"the broker's limit", Kind::kRetry, {.broker_rejects = true}, Step::kReject},
      {"asked for", Kind::kDeadLetter, {.has_ledger = true}, Step::kToQueue},
      {"asked for, nowhere", Kind::kDeadLetter, {.broker_rejects = true}, Step::kKeep},
      {"no use retrying", Kind::kUndeliverable, {.retries_left = true}, Step::kKeep},
      {"dropped", Kind::kDrop, {.has_ledger = true, .plain = false}, Step::kDiscard},
      {"dropped, topic", Kind::kDrop, {.has_topic = true}, Step::kToTopic},
      {"filtered", Kind::kFiltered, {.has_topic = true}, Step::kDiscard},
      {"app down", Kind::kAppDown, {.has_topic = true}, Step::kAwaitApp},
      {"fails while stopping",
       Kind::kRetry,
       {.has_topic = true, .stopping = true},
       Step::kHandBack},
      {"succeeds while stopping", Kind::kSuccess, {.stopping = true}, Step::kAck},
  };
  for (const auto& c : cases) {
    CAPTURE(c.name);
    CHECK(next_step(c.reply, c.situation) == c.want);
  }
}

TEST_CASE("a faulty key is named, with the nearest valid one") {
  const struct {
    const char *key, *value, *error;
  } cases[] = {
      {"pillion.maxAtempts", "3", "is not a known key (did you mean \"pillion.maxAttempts\"?)"},
      {"pillion.maxAttempts", "0", "must be a whole number from 1 to 2147483647"},
      {"pillion.minBackoff", "500", "must be a duration such as 500ms, 30s or 24h"},
      {"pillion.startAt", "first", "must be oldest or newest"},
      {"pillion.name", "a/b", "must be up to 64 letters"},
      {"pillion.ordered", "maybe", "must be true or false"},
      {"pillion.filter", "a =", "is not valid: 1:"},
      {"pillion.match", "evnt.id == 'a'", "is not valid: 1:1"},
      {"pillion.schema", R"({"requierd": []})", "is not valid: "},
      {"pillion.canInvoke", "shipping", "is not valid: \"shipping\" is not app/method"},
  };
  for (const auto& c : cases) {
    const std::string message = plan_of({{c.key, c.value}}).error().message;
    CAPTURE(message);
    CHECK(message.starts_with(std::string("here: ") + c.key + ' ' + c.error));
  }
}

TEST_CASE("one backoff key moves the other's default out of its way") {
  CHECK(plan_of({{"pillion.maxBackoff", "100ms"}})->backoff->first == 100ms);
  CHECK(plan_of({{"pillion.minBackoff", "2m"}})->backoff->longest == 2min);
  CHECK_FALSE(plan_of({{"pillion.name", "a"}})->backoff);
  CHECK_FALSE(plan_of({{"pillion.minBackoff", "2s"}, {"pillion.maxBackoff", "1s"}}).ok());
}

TEST_CASE("what a broker without a ledger cannot give is refused, or with best-effort left out") {
  const Loop loop;
  SettingsReader settings({}, "");
  publish::Topics topics;
  topics["t"].exactly_once = true;
  const publish::Pubsub pubsub({.name = "p", .type = "pubsub.in-memory"},
                               *broker::memory::make(settings), topics);
  const config::SubscriptionSpec spec{.origin = "here", .topic = "t"};
  CHECK(Terms::settle(spec, *plan_of({}), pubsub)
            .error()
            .message.starts_with(
                "here: exactly-once delivery needs a ledger, and pubsub.in-memory is "
                "none: set pillion.ledger on pubsub p"));

  const test::LogCapture log;
  const auto terms =
      Terms::settle(spec, *plan_of({{"pillion.failureHandling", "best-effort"}}), pubsub);
  CHECK_FALSE(terms->exactly_once);
  CHECK(log.count("going on without it: exactly-once") == 1);
}

TEST_CASE("headers win over the body, and the app's delay over Retry-After") {
  const auto reply_to = [](std::string_view body, std::string_view name, std::string_view value) {
    app::Answer answer;
    net::Headers headers;
    headers.add(name, value);
    answer.read(json::parse(body).value);
    answer.read(headers);
    return answer.reply({Kind::kSuccess});
  };
  CHECK(reply_to(R"({"status":"SUCCESS"})", "Pillion-Status", "DEAD_LETTER").kind ==
        Kind::kDeadLetter);
  CHECK(reply_to(R"({"Status":"RETRY","reason":"a"})", "pillion-reason", "b").reason == "b");
  CHECK(reply_to(R"({"status":"success"})", "x", "").kind == Kind::kRetry);
  CHECK(reply_to(R"({"status":7})", "x", "").kind == Kind::kSuccess);
  CHECK(reply_to(R"({"delayMs":250})", "Retry-After", "9").delay == 250ms);
  CHECK(reply_to(R"({"delayMs":0})", "Retry-After", "9").delay == 9s);
  CHECK(reply_to(R"({"delayMs":1e999})", "x", "").delay == 24h * 30);
  CHECK(reply_to("", "Retry-After", "Fri, 01 Jan 2100 00:00:00 GMT").delay == 24h * 30);
  CHECK_FALSE(reply_to("", "Retry-After", "soon").delay);
}

TEST_CASE("large messages shrink the fetch, and waiting ones make room") {
  test::simulate([]() -> Task<> {
    Window window(10, 100);
    std::vector<broker::Delivery> large(1);
    large[0].message.body.resize(std::size_t{4} << 20U);
    window.fetched(large);
    const std::size_t credit = co_await window.credit();
    CHECK(credit == 8);

    Window narrow(1, 0);
    Window::Place place(narrow, {});
    const auto full = co_await before(deadline_in(1s), narrow.credit());
    CHECK_FALSE(full);
    place.set_waiting(true);
    const auto freed = co_await before(deadline_in(1s), narrow.credit());
    CHECK(freed == 1U);
  });
}

TEST_CASE("a breaker opens, lets one call try, and closes or opens again") {
  test::simulate([]() -> Task<> {
    using resilience::CircuitBreaker;
    const config::Breaker settings{.timeout = 1min, .trip = "consecutiveFailures >= 2"};
    CircuitBreaker breaker(settings, *CircuitBreaker::compile_trip(settings), [](auto) {});
    for (const bool success : {false, true, false, false}) breaker.try_pass()->record(success);
    CHECK_FALSE(breaker.try_pass());

    const TimePoint opened = now();
    for (const bool success : {false, true}) {
      co_await breaker.pass();  // unused, so it does not count
      CircuitBreaker::Pass trial = co_await breaker.pass();
      CHECK_FALSE(breaker.try_pass());
      trial.record(success);
    }
    CHECK(now() - opened == 2min);
    const auto first = breaker.try_pass();
    CHECK((first && breaker.try_pass()));
  });
}

TEST_CASE("stored names never change") {
  CHECK(state::join_name({"dead", "", "a.b/c", "shop-1"}) == "dead..a~2Eb~2Fc.shop-1");
  CHECK(Lanes::of("a") == "af63dc4c8601ec8");
}

}  // namespace
}  // namespace pillion::delivery
