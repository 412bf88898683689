#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// JSON and UTF-8 straight from their RFCs, a byte at a time and with no code of the product's.
namespace pillion::fuzz::reference {

inline constexpr std::size_t kMaxDepth = 40;

struct Json {
  std::string_view text;
  std::string string;          // with its escapes undone
  std::vector<Json> children;  // of an object, names and values in turn
};

// Takes white space and one value off `text`; nothing if that is malformed or too deep.
std::optional<Json> take_json(std::string_view& text, std::size_t depth = 0);

// The same value with other white space, and every letter of a string as an escape.
// Requires: `json` is well-formed.
std::string respell(std::string_view json);

// Nothing unless `text` is UTF-8.
std::optional<std::u32string> characters(std::string_view text);

}  // namespace pillion::fuzz::reference
