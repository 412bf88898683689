#include "sidecar/net/budget.h"

#include <algorithm>
#include <deque>
#include <optional>

#include "tests/support/async.h"

namespace pillion::net {
namespace {

constexpr std::size_t kLargestBody = std::size_t{16} << 20U;  // so that two fit

// A body that asks for room in the background.
struct Claimant {
  Claimant(const Budget& budget, std::size_t stated, std::size_t received = 0) {
    asking.spawn(ask(budget, stated, received));
  }
  Task<> ask(const Budget& budget, std::size_t stated, std::size_t received) {
    answer = co_await share.enlarge(budget, stated, received, kNever);
  }

  Budget::Share share;
  std::optional<bool> answer;
  Scope asking;
};

TEST_CASE("large bodies wait their turn, and smaller ones do not wait behind them") {
  test::simulate([]() -> Task<> {
    const Budget budget(kLargestBody, Budget::Manner::kPatient);
    Claimant first(budget, kLargestBody);
    Claimant unknown(budget, 0, 1'000'000);
    Claimant cancelled(budget, kLargestBody);
    const Claimant third(budget, kLargestBody);
    const Claimant fourth(budget, 1'000'000);
    const Claimant modest(budget, 100'000);
    co_await sleep_for(1h);
    CHECK(unknown.share.covers(0, kLargestBody));
    CHECK(modest.answer == true);
    CHECK(Budget::Share().covers(Budget::kTiny, 0));
    CHECK(!first.share.gives_way(0));
    CHECK(!third.answer);

    first.share.release();
    cancelled.asking.cancel();  // it had been admitted, and had not yet heard
    co_await yield();
    CHECK(third.answer == true);
    CHECK(!fourth.answer);
    unknown.share.trim(2'000'000);
    co_await yield();
    CHECK(fourth.answer == true);
  });
}

TEST_CASE("a strict budget bounds how many wait, and for how long") {
  test::simulate([]() -> Task<> {
    const Budget budget(kLargestBody, Budget::Manner::kStrict);
    std::deque<Claimant> all;
    for (int i = 0; i < 2 + 1024 + 1; ++i) all.emplace_back(budget, kLargestBody);
    CHECK(all.back().answer == false);
    co_await sleep_for(9s);
    CHECK(std::ranges::count(all, std::optional<bool>(), &Claimant::answer) == 1024);
    co_await sleep_for(2s);
    CHECK(std::ranges::count(all, std::optional(false), &Claimant::answer) == 1025);
  });
}

TEST_CASE("a slow sender gives way only when others wait, and then to the newest") {
  test::simulate([]() -> Task<> {
    const Budget budget(kLargestBody, Budget::Manner::kStrict);
    Claimant slow(budget, kLargestBody);
    Claimant quick(budget, kLargestBody);
    co_await sleep_until(slow.share.next_check());
    CHECK(!slow.share.gives_way(1));

    const Claimant older(budget, kLargestBody);
    const Claimant newest(budget, kLargestBody);
    CHECK(!slow.share.gives_way(2));
    co_await sleep_until(slow.share.next_check());
    CHECK(!quick.share.gives_way(1'000'000));
    CHECK(slow.share.gives_way(3));
    co_await yield();
    CHECK(newest.answer == true);
    CHECK(!older.answer);
  });
}

}  // namespace
}  // namespace pillion::net
