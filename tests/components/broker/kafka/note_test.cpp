#include "components/broker/kafka/note.h"

#include <doctest/doctest.h>

#include <algorithm>

namespace pillion::broker::kafka {
namespace {

TEST_CASE("a note lists the settled records beyond its own offset, and beyond no other") {
  const Runs settled{{101, 104}, {110, 111}};
  CHECK(write_note(100, settled) == "pillion-v1 100 1 3 6 1");
  CHECK(read_note(100, "pillion-v1 100 1 3 6 1") == settled);
  for (const char* other :
       {"", "pillion-v1 10 1 3", "pillion-v1 1000 1 3", "pillion-v2 100 1 3",
        "pillion-v1 100 1 3 -2 1", "pillion-v1 100 1 x", "pillion-v1 100 1 9223372036854775807"}) {
    CAPTURE(other);
    CHECK(read_note(100, other).empty());
  }
}

TEST_CASE("a note that would be too long for Kafka keeps its first runs") {
  Runs settled;
  for (std::int64_t first = 1; first < 10'000; first += 2) settled.push_back({first, first + 1});
  const std::string note = write_note(0, settled);
  CHECK(note.size() <= 4096);
  const Runs kept = read_note(0, note);
  CHECK(kept.size() > 900);
  CHECK(std::equal(kept.begin(), kept.end(), settled.begin()));
}

}  // namespace
}  // namespace pillion::broker::kafka
