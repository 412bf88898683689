#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace pillion::sql {

struct Token {
  enum class Kind : std::uint8_t { kEnd, kSymbol, kWord, kQuotedName, kNumber, kString, kInvalid };

  Kind kind = Kind::kEnd;
  std::size_t offset = 0;
  std::string_view text;  // as written
  std::string value;      // a name or a string without its quotes; or why it is invalid
};

// The first token at or after `offset`.
Token read_token(std::string_view source, std::size_t offset);

}  // namespace pillion::sql
