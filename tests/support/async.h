#pragma once

#include <doctest/doctest.h>

#include "components/async/scope.h"

namespace pillion::test {

// Runs the coroutine that `body` returns on a loop of its own, and fails if it hangs.
// Await outside doctest's macros: they evaluate their arguments inside a try block.
template <class Body>
void run(Body body, Loop::Time time = Loop::Time::kReal) {
  const Duration patience = time == Loop::Time::kReal ? Duration(120s) : Duration(24h * 365);
  auto guarded = [&]() -> Task<> {
    Task<> task = body();
    const bool ended = co_await before(deadline_in(patience), std::move(task));
    CHECK_MESSAGE(ended, "the test hung");
  };
  Loop loop(time);
  loop.run(guarded());
}

template <class Body>
void simulate(Body body) {
  run(body, Loop::Time::kSimulated);
}

// Waits until `condition` holds; false if it never did. Name a lambda before passing it.
template <class Condition>
Task<bool> eventually(const Condition& condition, Duration patience = 20s) {
  const TimePoint deadline = deadline_in(patience);
  while (!condition() && now() < deadline) co_await sleep_for(5ms);
  co_return condition();
}

}  // namespace pillion::test
