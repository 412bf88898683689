#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "sidecar/expr/cel/value.h"

namespace pillion::cel {

struct Token {
  enum class Kind : std::uint8_t {
    kEnd,
    kSymbol,
    kName,
    kQuotedName,
    kInt,
    kUint,
    kDouble,
    kString,
    kBytes,
    kInvalid,
  };

  Kind kind = Kind::kEnd;
  std::size_t offset = 0;
  std::string_view text;  // as written
  std::string value;      // what the quotes hold, escapes undone; or why it is invalid

  [[nodiscard]] std::size_t end() const { return offset + text.size(); }
};

// The first token at or after `offset`, past white space and comments. `in` is a symbol.
Token read_token(std::string_view source, std::size_t offset);

// The value of a kInt, kUint or kDouble. Nothing if it is out of range.
std::optional<Value> number_value(const Token& token, bool negative);

}  // namespace pillion::cel
