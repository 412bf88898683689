#include <doctest/doctest.h>
#include <fmt/format.h>

#include <random>

#include "tests/fuzz/target.h"

namespace pillion::fuzz {
namespace {

constexpr int kMutations = 1000;

// Changes a byte, drops a piece, or puts in a word or a piece of a seed.
void mutate(std::string& input, const Target& target, std::mt19937& random) {
  const auto below = [&](std::size_t limit) { return random() % limit; };
  const std::size_t at = below(input.size() + 1);
  const std::string& seed = target.seeds[below(target.seeds.size())];
  switch (below(4)) {
    case 0:
      input.replace(at, 1, 1, static_cast<char>(random()));
      break;
    case 1:
      input.erase(at, 1 + below(8));
      break;
    case 2:
      input.insert(at, target.words[below(target.words.size())]);
      break;
    default:
      const std::size_t from = below(seed.size());
      input.insert(at, seed, from, 1 + below(16));
  }
}

void replay(const Target& target, const std::string& input) {
  // Its exact size lets the sanitizer see a read past the end.
  const std::vector<char> bytes(input.begin(), input.end());
  CHECK_NOTHROW_MESSAGE(target.check({bytes.data(), bytes.size()}), fmt::format("{:?}", input));
}

void replay(const Target& target) {
  for (const std::string& seed : target.seeds) replay(target, seed);
  std::mt19937 random(1);
  for (int round = 0; round < kMutations; ++round) {
    std::string input = target.seeds[random() % target.seeds.size()];
    for (int i = 0; i <= round % 3; ++i) mutate(input, target, random);
    replay(target, input);
  }
}

TEST_CASE("cel") { replay(cel_target()); }
TEST_CASE("envelope") { replay(envelope_target()); }
TEST_CASE("grpc") { replay(grpc_target()); }
TEST_CASE("mqtt") { replay(mqtt_target()); }
TEST_CASE("nats") { replay(nats_target()); }
TEST_CASE("pull") { replay(pull_target()); }
TEST_CASE("resources") { replay(resources_target()); }
TEST_CASE("schema") { replay(schema_target()); }
TEST_CASE("sql") { replay(sql_target()); }

}  // namespace
}  // namespace pillion::fuzz
