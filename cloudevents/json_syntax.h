#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

#include "cloudevents/ascii.h"

// What checking JSON and reading it have in common.
namespace pillion::json {

inline constexpr std::string_view kEscapeLetters = "\"\\/bfnrt";
inline constexpr std::string_view kEscapedBytes = "\"\\/\b\f\n\r\t";

constexpr bool is_space(char c) {
  return c <= ' ' && (c == ' ' || c == '\n' || c == '\r' || c == '\t');
}

// The first quote, backslash or control character.
[[gnu::always_inline]] inline const char* find_special(const char* at, const char* end) {
  return ascii::find(at, end, [](auto c) { return (c == '"') | (c == '\\') | (c < 0x20); });
}

// The code unit of the \uXXXX that `text` starts with.
inline std::optional<char32_t> code_unit(std::string_view text) {
  if (text.size() < 6 || !text.starts_with("\\u")) return std::nullopt;
  std::uint16_t unit = 0;
  if (std::from_chars(&text[2], text.data() + 6, unit, 16).ptr != text.data() + 6) return {};
  return unit;
}

}  // namespace pillion::json
