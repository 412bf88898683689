#include "components/broker/kafka/note.h"

#include <fmt/core.h>

#include "components/base/text.h"

namespace pillion::broker::kafka {
namespace {

constexpr std::size_t kLongestNote = 4000;  // and one more run; the default limit is 4096

std::string head_of_note(std::int64_t offset) { return fmt::format("pillion-v1 {} ", offset); }

}  // namespace

std::string write_note(std::int64_t offset, const Runs& settled) {
  std::string note = head_of_note(offset);
  for (const Run& run : settled) {
    if (note.size() > kLongestNote) break;
    note += fmt::format("{} {} ", run.first - offset, run.end - run.first);
    offset = run.end;
  }
  note.pop_back();
  return note;
}

Runs read_note(std::int64_t offset, std::string_view note) {
  const std::string head = head_of_note(offset);
  if (offset < 0 || !note.starts_with(head)) return {};
  Runs settled;
  bool owed = true;
  for (const std::string_view word : split_list(note.substr(head.size()), ' ')) {
    const std::int64_t count = parse_integer(word).value_or(-1);
    if (count < 0 || count > INT64_MAX - offset) return {};
    if (!owed) settled.push_back({offset, offset + count});
    offset += count;
    owed = !owed;
  }
  return settled;
}

}  // namespace pillion::broker::kafka
