#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// Small operations on text. Letter case is ASCII's alone, whatever the locale.
namespace pillion {

constexpr char to_lower(char c) {
  return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
}
std::string to_lower(std::string_view text);

bool equal_ignoring_case(std::string_view a, std::string_view b);
bool starts_with_ignoring_case(std::string_view text, std::string_view prefix);

// `text` without leading and trailing white space.
std::string_view trim(std::string_view text);

// The trimmed, non-empty items of a list such as "a, b,,c".
std::vector<std::string_view> split_list(std::string_view text, char separator = ',');

// A whole decimal number with an optional sign, and nothing else.
std::optional<std::int64_t> parse_integer(std::string_view text);

// Go's spellings: 1 t T true TRUE True, and 0 f F false FALSE False.
std::optional<bool> parse_boolean(std::string_view text);

// ` (did you mean "x"?)` for the candidate that `word` most likely misspells; else empty.
std::string did_you_mean(std::string_view word, std::span<const std::string_view> candidates);

}  // namespace pillion
