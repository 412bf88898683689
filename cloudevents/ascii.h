#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <string_view>

// What the readers and writers of this folder share about single bytes.
namespace pillion::ascii {

constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }

// Whether `text` is `wanted` in any letter case.
constexpr bool matches(std::string_view text, std::string_view wanted) {
  constexpr auto kLower = [](char c) { return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c; };
  if (text.size() != wanted.size()) return false;
  return text == wanted || std::ranges::equal(text, wanted, {}, kLower, kLower);
}

// Sixteen bytes, in a vector register where the target has one.
using Block = unsigned char __attribute__((vector_size(16)));

// The Block at `at`, with zeros for what lies past `end`.
inline Block load(const char* at, const char* end) {
  Block block{};
  if (end - at >= std::ptrdiff_t{sizeof block}) [[likely]] {
    std::memcpy(&block, at, sizeof block);
  } else {
    std::memcpy(&block, at, static_cast<std::size_t>(end - at));
  }
  return block;
}

// A bit for each byte that a comparison of Blocks has set, the first byte's lowest.
inline unsigned bits_of(auto hits) {
#ifdef __SSE2__
  using Bytes = char __attribute__((vector_size(sizeof(Block))));
  return static_cast<unsigned>(__builtin_ia32_pmovmskb128(std::bit_cast<Bytes>(hits)));
#else
  unsigned bits = 0;
  const auto halves = std::bit_cast<std::array<std::uint64_t, 2> >(hits);
  for (unsigned half = 0; half < 2; ++half) {
    const std::uint64_t bytes =
        std::endian::native == std::endian::little ? halves[half] : __builtin_bswap64(halves[half]);
    // The product gathers the low bit of each byte in its top byte.
    bits |= static_cast<unsigned>((bytes & 0x0101010101010101U) * 0x0102040810204080U >> 56U)
            << 8 * half;
  }
  return bits;
#endif
}

template <class Predicate>
inline constexpr auto kStoppers = [] {
  std::array<bool, 256> table{};
  for (unsigned c = 0; c < table.size(); ++c) table[c] = Predicate()(c) != 0;
  return table;
}();

// The first byte from `at` on that `stops`; else `end`. `stops` captures nothing, and is applied to
// whole Blocks as well as to single bytes.
template <class Predicate>
[[gnu::always_inline]] inline const char* find(const char* at, const char* end, Predicate stops) {
  for (; end - at >= std::ptrdiff_t{sizeof(Block)}; at += sizeof(Block)) {
    Block block;
    std::memcpy(&block, at, sizeof block);
    if (const unsigned hits = bits_of(stops(block))) return at + std::countr_zero(hits);
  }
  while (at != end && !kStoppers<Predicate>[static_cast<unsigned char>(*at)]) ++at;
  return at;
}

// The same by offsets. Requires: `from` is within `text`, or at its end.
template <class Predicate>
std::size_t find(std::string_view text, std::size_t from, Predicate stops) {
  return static_cast<std::size_t>(find(text.begin() + from, text.end(), stops) - text.begin());
}

}  // namespace pillion::ascii
