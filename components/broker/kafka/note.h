#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

// What a member that gives up a partition tells the next, in the metadata of its last commit: the
// records beyond the committed offset that are settled. Other clients ignore it, and repeat them.
namespace pillion::broker::kafka {

// The offsets from `first` up to, but not including, `end`.
struct Run {
  std::int64_t first = 0;
  std::int64_t end = 0;

  friend bool operator==(const Run&, const Run&) = default;
};
using Runs = std::deque<Run>;  // ascending

// "pillion-v1 OFFSET", and then by turns how many records are owed and how many are settled. Runs
// that do not fit into Kafka's default limit are left out.
std::string write_note(std::int64_t offset, const Runs& settled);
// Nothing for any other text, or for a note that was written for another offset.
Runs read_note(std::int64_t offset, std::string_view note);

}  // namespace pillion::broker::kafka
