#include "tests/bench/tally.h"

#include <doctest/doctest.h>

#include <string>

#include "cloudevents/json.h"

namespace pillion::bench {
namespace {

std::string message(const Payload& payload, std::uint64_t number) {
  std::string text;
  payload.append(text, number);
  return text;
}

TEST_CASE("a payload is JSON of exactly the size asked for") {
  for (std::size_t size = Payload::kLeastSize; size <= 1100; ++size) {
    const std::string text = message(Payload(size), size);
    CAPTURE(text);
    REQUIRE(text.size() == size);
    REQUIRE(json::parse(text).problem.empty());
  }
}

TEST_CASE("a lost or corrupted message fails the run, and a duplicate does not") {
  const Payload payload(1024);
  const std::string first = message(payload, 0);
  const std::string second = message(payload, 1);
  const struct {
    const char* name;
    std::string bytes;
    std::size_t messages, missing, duplicates, corrupted;
    bool passes;
  } cases[] = {
      {"all, in any order", "[" + second + "," + first + "]", 2, 0, 0, 0, true},
      {"one twice", first + second + first, 3, 0, 1, 0, true},
      {"one lost", second, 1, 1, 0, 0, false},
      {"one cut short", first.substr(0, 1000) + second, 2, 1, 0, 1, false},
      {"one never sent", first + second + message(payload, 2), 3, 0, 0, 1, false},
      {"an empty delivery", "", 1, 2, 0, 1, false},
  };
  for (const auto& c : cases) {
    SUBCASE(c.name) {
      Tally tally(payload);
      tally.issue(2);
      CHECK(tally.receive(c.bytes, c.messages).size() == 2 - c.missing);
      CHECK(tally.missing() == c.missing);
      CHECK(tally.duplicates() == c.duplicates);
      CHECK(tally.corrupted() == c.corrupted);
      CHECK(tally.verdict().ok() == c.passes);
    }
  }
}

TEST_CASE("a change to any byte is noticed") {
  const Payload payload(1024);
  for (std::size_t at = 0; at < 1024; ++at) {
    std::string text = message(payload, 0);
    text[at] ^= 1;
    Tally tally(payload);
    tally.issue(1);
    tally.receive(text, 1);
    CAPTURE(at);
    REQUIRE(tally.corrupted() == 1);
  }
}

}  // namespace
}  // namespace pillion::bench
