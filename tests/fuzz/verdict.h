#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdio>

#include "cloudevents/utf8.h"
#include "components/base/result.h"
#include "tests/fuzz/target.h"

// What the targets for CEL, SQL filters and JSON Schema share.
namespace pillion::fuzz {

// An equivalent expression may be a little larger or slower, so passing a limit proves nothing.
enum class Verdict : std::uint8_t { kFalse, kTrue, kError, kOverLimit };

inline bool is_limit(const Error& error) {
  return has(error.message, " more than ") || has(error.message, "too deep") ||
         has(error.message, "longer than");
}

inline bool agree(Verdict a, Verdict b) {
  return a == b || a == Verdict::kOverLimit || b == Verdict::kOverLimit;
}

inline Verdict opposite(Verdict verdict) {
  if (verdict == Verdict::kTrue) return Verdict::kFalse;
  return verdict == Verdict::kFalse ? Verdict::kTrue : verdict;
}

// Of an expression's result. Checks that an error can be found in `source`.
inline Verdict verdict_of(const Result<bool>& result, std::string_view source) {
  if (result) return *result ? Verdict::kTrue : Verdict::kFalse;
  if (!is_utf8(source)) return Verdict::kError;
  const std::string& message = result.error().message;
  std::ptrdiff_t line = 0;
  std::size_t column = 0;
  require(std::sscanf(message.c_str(), "%td:%zu: ", &line, &column) == 2 && line >= 1 &&
              line <= std::ranges::count(source, '\n') + 1 && column >= 1 &&
              column <= source.size() + 1,
          "an error begins with a place in the expression");
  require(is_utf8(message), "an error cuts no character in two");
  return is_limit(result.error()) ? Verdict::kOverLimit : Verdict::kError;
}

}  // namespace pillion::fuzz
