#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>

#include "sidecar/expr/cel/value.h"

namespace pillion::cel {

inline constexpr std::size_t kMaxArguments = 2;

// f(x, y), x.f(y) or both.
enum class CallStyle : std::uint8_t { kGlobal, kMethod, kEither };

struct Signature {
  std::string_view name;
  CallStyle style;
  std::size_t fewest, most;  // arguments, counting a receiver
  Function function;
};

// Every function of the language. Operators and macros are the parser's.
std::span<const Signature> signatures();

// Such as "x.contains(y)".
std::string usage(const Signature& signature);

}  // namespace pillion::cel
