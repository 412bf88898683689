#include "tests/bench/payload.h"

#include <fmt/format.h>

#include <array>
#include <cassert>
#include <charconv>
#include <cstring>

namespace pillion::bench {
namespace {

constexpr std::string_view kHead = R"({"_id":")";
constexpr std::size_t kDigits = 12;

constexpr std::string_view kCustomer =
    R"("customer":{"address":{"city":"Zürich","country":"CH","street":"Lagerstrasse 12"},)"
    R"("email":"orders@example.com","id":48213,"referrer":null},)";

std::string item(std::size_t index) {
  return fmt::format(
      R"({{"gift":{},"name":"Steel hinge, 3\" wide","price":{}.95,"quantity":{},"sku":"HG-{:05}",)"
      R"("tags":["hardware","sale"]}})",
      index % 3 == 0, 4 + index % 90, 1 + index % 7, index * 7919 % 100'000);
}

// As much structure as fits in `size` bytes, and a note that fills the rest.
std::string make_tail(std::size_t size) {
  constexpr std::string_view kItems = R"("items":[)";
  constexpr std::string_view kNote = R"(],"note":")";
  constexpr std::string_view kEnd = R"("})";
  const std::size_t room = size - kNote.size() - kEnd.size();

  std::string tail = R"(",)";
  if (tail.size() + kCustomer.size() + kItems.size() <= room) tail += kCustomer;
  tail += kItems;
  for (std::size_t index = 0;; ++index) {
    const std::string next = (index == 0 ? "" : ",") + item(index);
    if (tail.size() + next.size() > room) break;
    tail += next;
  }
  tail += kNote;
  tail.resize(size - kEnd.size(), 'x');
  return tail += kEnd;
}

}  // namespace

Payload::Payload(std::size_t size) {
  assert(size >= kLeastSize && size <= kMostSize);
  tail_ = make_tail(size - kHead.size() - kDigits);
}

void Payload::append(std::string& out, std::uint64_t number) const {
  std::array<char, 20> digits{};
  const char* end = std::to_chars(digits.begin(), digits.end(), number).ptr;
  const auto length = static_cast<std::size_t>(end - digits.data());
  out.append(kHead).append(kDigits - length, '0').append(digits.data(), length).append(tail_);
}

std::optional<std::uint64_t> Payload::take(std::string_view& text) const {
  while (skip_past(text, kHead) && text.size() >= kDigits) {
    std::uint64_t number = 0;
    const char* end = text.data() + kDigits;
    const bool numbered = std::from_chars(text.data(), end, number).ptr == end;
    if (numbered && text.substr(kDigits).starts_with(tail_)) {
      text.remove_prefix(kDigits + tail_.size());
      return number;
    }
  }
  return std::nullopt;
}

bool skip_past(std::string_view& text, std::string_view marker) {
  if (text.empty()) return false;
  // string_view::find stops at each match of the first byte, which in JSON is every few bytes.
  const void* found = memmem(text.data(), text.size(), marker.data(), marker.size());
  if (found == nullptr) return false;
  text = {static_cast<const char*>(found) + marker.size(), text.data() + text.size()};
  return true;
}

}  // namespace pillion::bench
