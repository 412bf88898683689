#include <stdexcept>
#include <string>
#include <thread>

#include "components/async/semaphore.h"
#include "tests/support/async.h"

namespace pillion {
namespace {

Task<int> at_once(int value) { co_return value; }

Task<int> after(Duration wait, int value) {
  co_await sleep_for(wait);
  co_return value;
}

Task<> note_after(Duration wait, char mark, std::string& trace) {
  co_await sleep_for(wait);
  trace += mark;
}

Task<> hold(Semaphore& semaphore, char mark, std::string& trace) {
  const Semaphore::Permit permit = co_await semaphore.acquire();
  trace += mark;
  co_await sleep_for(1s);
}

Task<> throw_later() {
  co_await yield();
  throw std::runtime_error("a bug");
}

TEST_CASE("a million tasks that never wait keep the stack flat") {
  test::simulate([]() -> Task<> {
    int sum = 0;
    for (int i = 0; i < 1'000'000; ++i) sum += co_await at_once(1);
    CHECK(sum == 1'000'000);
  });
}

TEST_CASE("timers fire by deadline, and equal ones in the order they were set") {
  test::simulate([]() -> Task<> {
    const TimePoint start = now();
    std::string trace;
    Scope scope;
    scope.spawn(note_after(2h, 'c', trace));
    scope.spawn(note_after(1h, 'a', trace));
    scope.spawn(note_after(1h, 'b', trace));
    co_await scope.join();
    CHECK(trace == "abc");
    CHECK(now() - start == 2h);
  });
}

TEST_CASE("a deadline cancels the task and runs its destructors") {
  test::simulate([]() -> Task<> {
    const std::optional<int> quick = co_await before(deadline_in(2s), after(1s, 7));
    CHECK(quick == 7);

    Semaphore semaphore(1);
    std::string trace;
    const bool ended = co_await before(deadline_in(1ms), hold(semaphore, 'a', trace));
    CHECK_FALSE(ended);
    co_await hold(semaphore, 'b', trace);
    CHECK(trace == "ab");
  });
}

TEST_CASE("a place handed to a waiter that is then cancelled goes to the next") {
  test::simulate([]() -> Task<> {
    Semaphore semaphore(1);
    Semaphore::Permit first = co_await semaphore.acquire();
    std::string trace;
    Scope doomed;
    Scope rest;
    doomed.spawn(hold(semaphore, 'a', trace));
    rest.spawn(hold(semaphore, 'b', trace));
    rest.spawn(hold(semaphore, 'c', trace));
    first.reset();
    doomed.cancel();
    co_await rest.join();
    CHECK(trace == "bc");
  });
}

TEST_CASE("an exception in the background ends the loop") {
  const auto body = []() -> Task<> {
    Scope scope;
    scope.spawn(throw_later());
    co_await sleep_for(1h);
  };
  CHECK_THROWS_WITH(test::simulate(body), "a bug");
}

TEST_CASE("another thread reaches the loop through post") {
  test::run([]() -> Task<> {
    Latch posted;
    Loop& loop = Loop::current();
    const std::jthread thread([&] { loop.post([&] { posted.set(); }); });
    const bool arrived = co_await posted.wait(deadline_in(60s));
    CHECK(arrived);
  });
}

TEST_CASE("an earlier deadline moves the alarm") {
  test::run([]() -> Task<> {
    std::string trace;
    Scope scope;
    scope.spawn(note_after(1h, 'z', trace));
    for (const char mark : {'a', 'b'}) co_await note_after(1ms, mark, trace);
    CHECK(trace == "ab");
  });
}

}  // namespace
}  // namespace pillion
