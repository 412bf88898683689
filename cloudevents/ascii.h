#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string_view>

// What the readers and writers of this folder share about single bytes.
namespace pillion::ascii {

constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }

// Whether `text` is `wanted` in any letter case.
constexpr bool matches(std::string_view text, std::string_view wanted) {
  constexpr auto kLower = [](char c) { return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c; };
  return std::ranges::equal(text, wanted, {}, kLower, kLower);
}

// Sixteen bytes, in a vector register where the target has one.
using Block = unsigned char __attribute__((vector_size(16)));

// The offset of the first byte at or after `from` that `stops`; else the size of `text`.
// `stops` is applied to whole Blocks as well as to single bytes.
template <class Predicate>
std::size_t find(std::string_view text, std::size_t from, Predicate stops) {
  for (; from + sizeof(Block) <= text.size(); from += sizeof(Block)) {
    Block block;
    std::memcpy(&block, text.data() + from, sizeof block);
    const auto hits = stops(block);
    struct {
      std::uint64_t first, second;
    } halves{};
    std::memcpy(&halves, &hits, sizeof halves);
    if ((halves.first | halves.second) != 0) break;
  }
  while (from < text.size() && !stops(static_cast<unsigned char>(text[from]))) ++from;
  return from;
}

}  // namespace pillion::ascii
