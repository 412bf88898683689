#include "tests/components/ledger/contract.h"

#include <algorithm>
#include <set>

namespace pillion::ledger::contract {
namespace {

// "Within seconds", on a machine that may be very busy.
constexpr Duration kSeconds = 30s;

// A wait that is watched to its end, and how much of it a store's clock may round away.
constexpr Duration kBrief = 200ms;
constexpr Duration kRounding = 2ms;

constexpr const char* kShelf = "shelf";

Task<Result<Value>> try_exchange(Ledger& ledger, std::string key, Value expected, Value desired,
                                 std::optional<Duration> lifetime = {}) {
  return ledger.exchange({std::move(key), std::move(expected), std::move(desired), lifetime});
}

Task<> expect_found(Task<Result<Value>> exchange, Value want) {
  const Value found = co_await must(std::move(exchange));
  CHECK(found == want);
}

Task<Status> try_put(Ledger& ledger, std::string shelf, std::string body,
                     std::optional<Duration> due_in = 0s, std::string lane = {}) {
  Held held{.message = {.body = std::move(body)}, .lane = std::move(lane)};
  return ledger.put(std::move(shelf), {{std::move(held), due_in}});
}

}  // namespace

Task<> must(Task<Status> call) {
  const Status status = co_await call;
  if (!status) FAIL(status.error().message);
}

Bodies bodies_of(const std::vector<Held>& messages) {
  Bodies bodies;
  for (const Held& held : messages) bodies.push_back(held.message.body);
  return bodies;
}

Task<Value> get(Ledger& ledger, std::string key) {
  const std::vector<std::string> keys(1, key);
  const std::vector<Value> values = co_await must(ledger.read(keys));
  REQUIRE(values.size() == 1);
  co_return values[0];
}

Task<> create(Ledger& ledger, std::string key, std::string value,
              std::optional<Duration> lifetime) {
  return expect_found(try_exchange(ledger, std::move(key), {}, std::move(value), lifetime), {});
}

Task<> put(Ledger& ledger, std::string body, std::optional<Duration> due_in, std::string lane) {
  return must(try_put(ledger, kShelf, std::move(body), due_in, std::move(lane)));
}

Task<Taken> take(Ledger& ledger, std::size_t limit) { return must(ledger.take(kShelf, limit, 1h)); }

Task<Held> await_one(Ledger& ledger) {
  const TimePoint deadline = deadline_in(kSeconds);
  for (;;) {
    Taken taken = co_await take(ledger, 1);
    if (!taken.messages.empty()) co_return std::move(taken.messages[0]);
    if (now() > deadline) FAIL("no message came due");
    co_await sleep_for(10ms);
  }
}

namespace {

constexpr std::nullopt_t kNothing = std::nullopt;

Task<std::unique_ptr<Ledger>> connect(Harness& harness) {
  std::unique_ptr<Ledger> ledger = harness.make();
  co_await must(ledger->open());
  co_return ledger;
}

void with_harness(Task<> (*body)(Harness&)) {
  test::run([body]() -> Task<> {
    const std::unique_ptr<Harness> harness = co_await make_harness();
    co_await body(*harness);
  });
}

void with_ledger(Task<> (*body)(Ledger&)) {
  test::run([body]() -> Task<> {
    const std::unique_ptr<Harness> harness = co_await make_harness();
    const std::unique_ptr<Ledger> ledger = co_await connect(*harness);
    co_await body(*ledger);
  });
}

std::string joined(const std::vector<Held>& messages) {
  std::string text;
  for (const Held& held : messages) text += (text.empty() ? "" : " ") + held.message.body;
  return text;
}

Task<> expect_value(Ledger& ledger, std::string key, Value want) {
  const Value value = co_await get(ledger, std::move(key));
  CHECK(value == want);
}

// `bodies` has spaces between them.
Task<Taken> expect_take(Ledger& ledger, std::string bodies, std::size_t limit = 100) {
  Taken taken = co_await take(ledger, limit);
  REQUIRE(joined(taken.messages) == bodies);
  co_return taken;
}

Task<> expect_list(Ledger& ledger, Sequence after, std::size_t limit, std::string bodies) {
  const std::vector<Held> listed = co_await must(ledger.list(kShelf, after, limit));
  CHECK(joined(listed) == bodies);
}

template <class Number>
Task<> expect_number(Task<Result<Number>> call, std::uint64_t want) {
  const Number number = co_await must(std::move(call));
  CHECK(number == want);
}

template <class... Sequences>
Task<Result<std::size_t>> remove(Ledger& ledger, Sequences... sequences) {
  return ledger.remove(kShelf, {static_cast<Sequence>(sequences)...});
}

Task<Result<std::size_t>> defer(Ledger& ledger, Sequence sequence, std::uint64_t takes,
                                std::optional<Duration> due_in, int attempts = 0) {
  return ledger.defer(kShelf, {{sequence, takes, due_in, attempts}});
}

bool about(std::optional<Duration> span, Duration want) {
  return span && *span > want - 5min && *span <= want + kRounding;
}

std::string every_byte() {
  std::string bytes;
  for (int byte = 0; byte < 256; ++byte) bytes += static_cast<char>(byte);
  return bytes;
}

Bodies odd_names() {
  return {"",  "a",   "A",     "a:b",  "a:",        "{a}",       "a*",
          "1", "1.0", "'; --", "\xff", {"a\0b", 3}, {"a\0c", 3}, every_byte()};
}

Task<> increment(Ledger& ledger, int times) {
  Value seen;
  while (times > 0) {
    const Value next = std::to_string(std::stoi(seen.value_or("0")) + 1);
    const Value found = co_await must(try_exchange(ledger, "counter", seen, next));
    if (found == seen) --times;
    seen = found == seen ? next : found;
  }
}

// Takes and removes until the shelf is empty.
Task<> drain(Ledger& ledger, std::vector<Held>& into) {
  for (;;) {
    const Taken taken = co_await take(ledger, 3);
    if (taken.messages.empty() && !taken.next_in) co_return;
    into.insert(into.end(), taken.messages.begin(), taken.messages.end());
    for (const Held& held : taken.messages) {
      co_await expect_number(remove(ledger, held.sequence), 1);
    }
  }
}

template <class Outcome>
Task<> expect_refused(Task<Outcome> call) {
  const Outcome outcome = co_await call;
  REQUIRE(!outcome);
  CHECK(!outcome.error().retryable());
  CHECK(outcome.error().message.find("newer") != std::string::npos);
}

TEST_SUITE_BEGIN("ledger contract");

TEST_CASE("an exchange gives what it found, and changes only what it expected") {
  with_ledger([](Ledger& ledger) -> Task<> {
    const struct {
      Value expected, desired, found, after;
    } steps[] = {
        {"x", "a", {}, {}},  {"", "a", {}, {}},    {{}, {}, {}, {}},    {{}, "a", {}, "a"},
        {{}, "b", "a", "a"}, {"A", "b", "a", "a"}, {"b", {}, "a", "a"}, {{}, {}, "a", "a"},
        {"a", "", "a", ""},  {{}, "b", "", ""},    {"", "b", "", "b"},  {"b", {}, "b", {}},
    };
    for (const auto& step : steps) {
      co_await expect_found(try_exchange(ledger, "key", step.expected, step.desired), step.found);
      co_await expect_value(ledger, "key", step.after);
    }
  });
}

TEST_CASE("keys and values are any bytes, and a read answers for each key in turn") {
  with_ledger([](Ledger& ledger) -> Task<> {
    Bodies keys;
    std::vector<Value> values = co_await must(ledger.read(keys));
    CHECK(values.empty());
    keys = odd_names();
    for (const std::string& key : keys) co_await create(ledger, key, key);
    std::vector<Value> want(keys.begin(), keys.end());
    keys.insert(keys.end(), {"absent", "a"});
    want.insert(want.end(), {kNothing, "a"});
    values = co_await must(ledger.read(keys));
    CHECK(values == want);
  });
}

TEST_CASE("a key lasts for the lifetime of its last change") {
  with_ledger([](Ledger& ledger) -> Task<> {
    co_await create(ledger, "for ever", "v", 1h);
    co_await expect_found(try_exchange(ledger, "for ever", "v", "v"), "v");
    co_await create(ledger, "untouched", "v", 1h);
    co_await expect_found(try_exchange(ledger, "untouched", "w", "w", 1ms), "v");
    // Made in one turn, so that the renewals come before the end on the slowest machine.
    Scope together;
    together.spawn(create(ledger, "renewed", "v", 1s));
    together.spawn(expect_found(try_exchange(ledger, "renewed", "v", "v", 1h), "v"));
    together.spawn(create(ledger, "made lasting", "v", 1s));
    together.spawn(expect_found(try_exchange(ledger, "made lasting", "v", "v"), "v"));
    co_await together.join();

    co_await create(ledger, "lease", "mine");
    const TimePoint start = now();
    const Exchange shorten{"lease", "mine", "mine", 1s, false};
    Value value = co_await must(ledger.exchange(shorten));
    while (value) {
      co_await sleep_for(20ms);
      value = co_await get(ledger, "lease");
    }
    CHECK(now() - start >= 1s - kRounding);
    co_await expect_found(try_exchange(ledger, "lease", "mine", "still mine"), kNothing);
    co_await create(ledger, "lease", "yours");
    const Bodies lasting{"for ever", "untouched", "renewed", "made lasting"};
    for (const std::string& key : lasting) co_await expect_value(ledger, key, "v");
  });
}

TEST_CASE("calls take effect in the order they were made") {
  with_ledger([](Ledger& ledger) -> Task<> {
    Scope calls;
    Value last;
    for (unsigned i = 0; i < 50; ++i) {
      const std::string next = std::to_string(i);
      calls.spawn(expect_found(ledger.exchange({"key", last, next, {}, i % 2 == 0}), last));
      calls.spawn(expect_value(ledger, "key", next));
      calls.spawn(put(ledger, next));
      calls.spawn([](Task<Taken> taken) -> Task<> { co_await taken; }(expect_take(ledger, next)));
      calls.spawn(expect_number(ledger.count(kShelf), 1));
      calls.spawn(expect_number(defer(ledger, i + 1, 1, 0s), 1));
      calls.spawn(expect_number(remove(ledger, i + 1), 1));
      last = next;
    }
    co_await calls.join();
  });
}

TEST_CASE("racing clients lose no update") {
  with_harness([](Harness& harness) -> Task<> {
    const auto a = co_await connect(harness);
    const auto b = co_await connect(harness);
    Scope racers;
    for (Ledger* ledger : {a.get(), b.get(), a.get(), b.get()}) {
      racers.spawn(increment(*ledger, 15));
    }
    co_await racers.join();
    co_await expect_value(*a, "counter", "60");
  });
}

TEST_CASE("a held message comes back whole, with what the ledger sets") {
  with_ledger([](Ledger& ledger) -> Task<> {
    const std::string bytes = every_byte();
    const Held full{.message = {"t" + bytes, "b" + bytes, {{"", ""}, {bytes, bytes}}, "c" + bytes},
                    .identity = "i" + bytes,
                    .published_at = WallTime(1'700'000'000'123ms),
                    .lane = "l" + bytes,
                    .attempts = 7,
                    .reason = "r" + bytes,
                    .sequence = 99,
                    .takes = 99};
    const std::vector<Placement> sent{{full, 0s}, {Held(), 0s}};
    co_await must(ledger.put(kShelf, sent));
    const std::vector<Held> listed = co_await must(ledger.list(kShelf, 0, 10));
    const Taken taken = co_await take(ledger);
    const auto given = [](const Held& h) {
      return std::tie(h.message.topic, h.message.body, h.message.metadata, h.message.content_type,
                      h.identity, h.published_at, h.lane, h.attempts, h.reason);
    };
    for (const std::vector<Held>* got : {&listed, &taken.messages}) {
      REQUIRE(got->size() == 2);
      for (std::size_t i = 0; i < 2; ++i) {
        const Held& held = (*got)[i];
        CHECK((given(held) == given(sent[i].held)));
        CHECK(held.sequence == i + 1);
        CHECK(held.takes == (got == &listed ? 0 : 1));
        CHECK(std::chrono::abs(wall_time() - held.shelved_at) < 5min);
      }
    }
  });
}

TEST_CASE("shelves, lanes and keys with odd names stay apart") {
  with_ledger([](Ledger& ledger) -> Task<> {
    const Bodies names = odd_names();
    std::map<std::string, std::uint64_t> want;
    for (const std::string& name : names) {
      co_await create(ledger, name, "v");
      co_await must(try_put(ledger, name, name, 0s, "lane"));
      co_await put(ledger, name, 0s, name);
      if (!name.empty()) want[name] = 1;
    }
    for (const std::string& name : names) {
      const Taken taken = co_await must(ledger.take(name, 10, 1h));
      REQUIRE(bodies_of(taken.messages) == Bodies{name});
      CHECK(taken.messages[0].sequence == 1);
    }
    const auto lanes = co_await must(ledger.lanes(kShelf));
    CHECK(lanes == want);
    const Taken taken = co_await take(ledger);
    CHECK(bodies_of(taken.messages) == names);
  });
}

TEST_CASE("a shelf is listed in pages, counted, and never uses a sequence again") {
  with_ledger([](Ledger& ledger) -> Task<> {
    co_await put(ledger, "a", kNothing);
    co_await put(ledger, "b", 1h, "lane");
    co_await put(ledger, "c", 0s, "lane");
    co_await put(ledger, "d");
    co_await expect_take(ledger, "d");
    co_await expect_list(ledger, 0, 3, "a b c");
    co_await expect_list(ledger, 3, 3, "d");
    co_await expect_list(ledger, 4, 3, "");
    co_await expect_number(ledger.count(kShelf), 4);
    co_await expect_number(remove(ledger, 2, 4, 4, 9), 2);
    co_await expect_list(ledger, 0, 9, "a c");
    co_await expect_list(ledger, 2, 9, "c");
    co_await expect_number(remove(ledger, 1, 2, 3), 2);
    co_await expect_number(ledger.count(kShelf), 0);
    co_await put(ledger, "e");
    const Held next = co_await await_one(ledger);
    CHECK(next.sequence == 5);
  });
}

TEST_CASE("messages are taken by their time and then by sequence, up to the limit") {
  with_ledger([](Ledger& ledger) -> Task<> {
    std::vector<Placement> sent{{{.message = {.body = "late"}}, kBrief}};
    for (int i = 0; i < 11; ++i) sent.push_back({{.message = {.body = std::to_string(i)}}, 0s});
    co_await must(ledger.put(kShelf, sent));
    co_await sleep_for(kBrief + kRounding);
    const Taken first = co_await expect_take(ledger, "0 1", 2);
    CHECK(first.next_in == 0s);
    co_await expect_take(ledger, "2 3 4 5 6 7 8 9 10 late");
    co_await expect_take(ledger, "");
  });
}

TEST_CASE("nothing is taken early, and a take says when to come back") {
  with_ledger([](Ledger& ledger) -> Task<> {
    Taken taken = co_await expect_take(ledger, "");
    CHECK(!taken.next_in);
    co_await put(ledger, "never", kNothing, "lane");
    co_await put(ledger, "behind", 0s, "lane");
    taken = co_await expect_take(ledger, "");
    CHECK(!taken.next_in);
    co_await put(ledger, "in a year", 365 * 24h);
    taken = co_await expect_take(ledger, "");
    CHECK(about(taken.next_in, 365 * 24h));

    const TimePoint start = now();
    co_await put(ledger, "soon", kBrief);
    const Held soon = co_await await_one(ledger);
    CHECK(soon.message.body == "soon");
    CHECK(now() - start >= kBrief - kRounding);
    co_await expect_number(remove(ledger, soon.sequence), 1);
    co_await put(ledger, "locked");
    taken = co_await expect_take(ledger, "locked");
    CHECK(about(taken.next_in, 1h));
  });
}

TEST_CASE("a lock lapses, and its holder can then no longer defer") {
  with_harness([](Harness& harness) -> Task<> {
    const auto a = co_await connect(harness);
    const auto b = co_await connect(harness);
    co_await put(*a, "x");
    const TimePoint start = now();
    co_await must(a->take(kShelf, 1, kBrief));
    const Held again = co_await await_one(*b);
    CHECK(now() - start >= kBrief - kRounding);
    CHECK(again.takes == 2);
    co_await expect_number(defer(*a, 1, 1, 0s, 5), 0);
    co_await expect_take(*a, "");
    const std::vector<Held> listed = co_await must(a->list(kShelf, 0, 1));
    CHECK(listed.at(0).attempts == 0);
    co_await expect_number(remove(*a, 1), 1);
    co_await expect_number(defer(*b, 1, 2, 0s), 0);
    co_await expect_take(*b, "");
  });
}

TEST_CASE("a deferral keeps a lock, lets it go, or sets a message aside") {
  with_ledger([](Ledger& ledger) -> Task<> {
    const Bodies bodies{"kept", "freed", "aside"};
    for (const std::string& body : bodies) co_await put(ledger, body);
    co_await must(ledger.take(kShelf, 3, 1ms));
    const std::vector<Deferral> deferrals{{1, 1, 10min}, {2, 1, 0s, 4}, {3, 1, {}}, {4, 1, 0s}};
    co_await expect_number(ledger.defer(kShelf, deferrals), 3);
    Taken taken = co_await expect_take(ledger, "freed");
    CHECK(taken.messages[0].attempts == 4);
    CHECK(taken.messages[0].takes == 2);
    CHECK(about(taken.next_in, 10min));
    co_await expect_number(remove(ledger, 1, 2), 2);
    taken = co_await expect_take(ledger, "");
    CHECK(!taken.next_in);
    co_await expect_number(defer(ledger, 3, 1, 0s), 1);
    co_await expect_take(ledger, "aside");
  });
}

TEST_CASE("a lane gives one message at a time, in order, while others pass") {
  with_ledger([](Ledger& ledger) -> Task<> {
    const Bodies bodies{"a1", "a2", "b1", "a3", "b2", "a4"};
    for (const std::string& body : bodies) co_await put(ledger, body, 0s, body.substr(0, 1));
    co_await put(ledger, "a5", 10min, "a");
    co_await put(ledger, "free");
    auto lanes = co_await must(ledger.lanes(kShelf));
    CHECK(lanes == decltype(lanes){{"a", 5}, {"b", 2}});
    Taken taken = co_await expect_take(ledger, "a1 b1 free");
    CHECK(about(taken.next_in, 1h));

    co_await expect_number(defer(ledger, 1, 1, 0s), 1);
    co_await expect_take(ledger, "a1");
    co_await expect_number(remove(ledger, 2), 1);  // from the middle
    co_await expect_take(ledger, "");
    co_await expect_number(remove(ledger, 1), 1);
    co_await expect_take(ledger, "a3");
    co_await expect_number(remove(ledger, 4, 6, 5, 3), 4);
    taken = co_await expect_take(ledger, "");
    CHECK(about(taken.next_in, 10min));
    lanes = co_await must(ledger.lanes(kShelf));
    CHECK(lanes == decltype(lanes){{"a", 1}});
    co_await put(ledger, "b3", 0s, "b");
    co_await expect_take(ledger, "b3");
  });
}

TEST_CASE("racing clients take each message once, and each lane in order") {
  with_harness([](Harness& harness) -> Task<> {
    const auto a = co_await connect(harness);
    const auto b = co_await connect(harness);
    const Bodies lanes{"", "x", "y", "z"};
    Scope racers;
    for (unsigned i = 0; i < 60; ++i) racers.spawn(put(i % 3 == 0 ? *a : *b, "", 0s, lanes[i % 4]));
    co_await racers.join();
    std::vector<Held> got;
    racers.spawn(drain(*a, got));
    racers.spawn(drain(*b, got));
    co_await racers.join();
    std::set<Sequence> distinct;
    std::map<std::string, Sequence> last;
    for (const Held& held : got) {
      CHECK(distinct.insert(held.sequence).second);
      if (!held.lane.empty()) CHECK(std::exchange(last[held.lane], held.sequence) < held.sequence);
    }
    CHECK(distinct.size() == 60);
  });
}

TEST_CASE("large messages come a few at a time, and one at least") {
  with_ledger([](Ledger& ledger) -> Task<> {
    co_await put(ledger, std::string(kMostBytesAtOnce + 1, 'x'));
    for (int i = 0; i < 4; ++i) co_await put(ledger, std::string(kMostBytesAtOnce / 2, 'x'));
    std::vector<Held> listed = co_await must(ledger.list(kShelf, 0, 100));
    CHECK(listed.size() == 1);
    listed = co_await must(ledger.list(kShelf, 1, 100));
    CHECK((!listed.empty() && listed.size() < 4));
    Taken taken = co_await take(ledger);
    CHECK(taken.messages.size() == 1);
    CHECK(taken.next_in == 0s);
    taken = co_await take(ledger);
    CHECK((!taken.messages.empty() && taken.messages.size() < 4));
  });
}

TEST_CASE("a cancelled call is made whole or not at all, and harms no other") {
  with_harness([](Harness& harness) -> Task<> {
    const std::vector<Placement> three(3, {Held(), 0s});
    // Ever more patient, so that the cancellations fall on every stage of a call.
    for (int round = 0; round < 20; ++round) {
      const auto ledger = co_await connect(harness);
      Scope kept;
      kept.spawn(put(*ledger, "before"));
      co_await before(deadline_in(round * round * 2us), ledger->put("doomed", three));
      co_await create(*ledger, std::to_string(round), "after");
      co_await kept.join();
      // And this one goes with its client.
      co_await before(deadline_in(round * round * 2us), ledger->put("doomed", three));
    }
    const auto ledger = co_await connect(harness);
    co_await expect_number(ledger->count(kShelf), 20);
    const std::uint64_t doomed = co_await must(ledger->count("doomed"));
    CHECK(doomed % 3 == 0);
  });
}

TEST_CASE("a store that is down fails a write, and comes back with all that it had") {
  with_harness([](Harness& harness) -> Task<> {
    auto ledger = co_await connect(harness);
    co_await create(*ledger, "key", "v", 1h);
    co_await put(*ledger, "first", 0s, "lane");
    co_await put(*ledger, "second", 10min, "lane");
    co_await put(*ledger, "removed");
    co_await expect_number(remove(*ledger, 3), 1);
    co_await harness.stop();
    const auto refused = co_await before(deadline_in(kSeconds), try_put(*ledger, "other", "?"));
    REQUIRE(refused);
    REQUIRE(!refused->ok());
    CHECK(refused->error().retryable());

    co_await harness.start();
    for (;;) {
      const Status status = co_await try_put(*ledger, "other", "again");
      if (status) break;
      co_await sleep_for(50ms);
    }
    ledger.reset();
    ledger = co_await connect(harness);
    co_await expect_value(*ledger, "key", "v");
    co_await expect_take(*ledger, "first");
    co_await expect_number(remove(*ledger, 1), 1);
    const Taken taken = co_await expect_take(*ledger, "");
    CHECK(about(taken.next_in, 10min));
    co_await put(*ledger, "fourth");
    co_await expect_list(*ledger, 3, 9, "fourth");
  });
}

TEST_CASE("a call that changes nothing writes nothing") {
  with_harness([](Harness& harness) -> Task<> {
    const auto first = co_await connect(harness);
    SUBCASE("on an empty store") {}
    SUBCASE("on one in use") {
      co_await create(*first, "key", "v");
      co_await put(*first, "later", 1h);
    }
    const std::string before = co_await harness.fingerprint();
    const auto ledger = co_await connect(harness);
    co_await get(*ledger, "key");
    co_await must(try_exchange(*ledger, "key", "wrong", "w"));
    co_await must(try_exchange(*ledger, "absent", kNothing, kNothing));
    const std::vector<Placement> none;
    co_await must(ledger->put(kShelf, none));
    co_await expect_take(*ledger, "");
    co_await expect_number(defer(*ledger, 1, 9, 0s), 0);
    co_await expect_number(remove(*ledger, 9), 0);
    co_await must(ledger->list(kShelf, 0, 9));
    co_await must(ledger->count(kShelf));
    co_await must(ledger->lanes(kShelf));
    std::string after = co_await harness.fingerprint();
    CHECK((after == before));
    co_await put(*ledger, "a change");
    after = co_await harness.fingerprint();
    CHECK((after != before));
  });
}

TEST_CASE("a newer format is refused untouched") {
  with_harness([](Harness& harness) -> Task<> {
    const auto running = co_await connect(harness);
    co_await create(*running, "key", "v");
    co_await put(*running, "x");
    co_await harness.make_newer();
    const std::string before = co_await harness.fingerprint();

    co_await expect_refused(try_exchange(*running, "key", "v", "w"));
    co_await expect_refused(try_put(*running, kShelf, "y"));
    co_await expect_refused(running->take(kShelf, 1, 1h));
    co_await expect_refused(defer(*running, 1, 0, 1h));
    co_await expect_refused(remove(*running, 1));
    co_await expect_refused(running->list(kShelf, 0, 1));
    const auto late = harness.make();
    const Status opened = co_await late->open();
    if (opened) co_await expect_refused(try_put(*late, kShelf, "y"));
    if (!opened) co_await expect_refused(late->open());
    const std::string after = co_await harness.fingerprint();
    CHECK((after == before));
  });
}

TEST_SUITE_END();

}  // namespace
}  // namespace pillion::ledger::contract
