#include "sidecar/expr/sql/operators.h"

#include <algorithm>
#include <cmath>
#include <compare>

#include "cloudevents/utf8.h"

namespace pillion::sql {
namespace {

template <class T>
bool both(const Value& a, const Value& b) {
  return std::holds_alternative<T>(a) && std::holds_alternative<T>(b);
}

std::optional<double> as_double(const Value& value) {
  if (const auto* integer = std::get_if<std::int64_t>(&value)) return static_cast<double>(*integer);
  if (const auto* real = std::get_if<double>(&value)) return *real;
  return std::nullopt;
}

bool overflows(Op op, std::int64_t a, std::int64_t b, std::int64_t& out) {
  if (op == Op::kAdd) return __builtin_add_overflow(a, b, &out);
  if (op == Op::kSubtract) return __builtin_sub_overflow(a, b, &out);
  if (op == Op::kMultiply) return __builtin_mul_overflow(a, b, &out);
  // The processor traps when the least integer is divided by -1.
  if (b == -1) return __builtin_mul_overflow(a, op == Op::kDivide ? -1 : 0, &out);
  out = op == Op::kDivide ? a / b : a % b;
  return false;
}

double calculate_doubles(Op op, double a, double b) {
  if (op == Op::kAdd) return a + b;
  if (op == Op::kSubtract) return a - b;
  if (op == Op::kMultiply) return a * b;
  return op == Op::kDivide ? a / b : std::fmod(a, b);
}

std::partial_ordering order(const Value& a, const Value& b) {
  if (both<std::string>(a, b)) return std::get<std::string>(a) <=> std::get<std::string>(b);
  if (both<std::int64_t>(a, b)) return std::get<std::int64_t>(a) <=> std::get<std::int64_t>(b);
  if (both<bool>(a, b)) return std::get<bool>(a) <=> std::get<bool>(b);
  const std::optional<double> x = as_double(a);
  const std::optional<double> y = as_double(b);
  return x && y ? *x <=> *y : std::partial_ordering::unordered;
}

// Takes a character off `text`; empty at its end. A stray byte counts as a character.
std::string_view take(std::string_view& text) {
  const std::string_view character = text.substr(0, std::max<std::size_t>(utf8_length(text), 1));
  text.remove_prefix(character.size());
  return character;
}

}  // namespace

Result<Value> calculate(Op op, const Value& a, const Value& b) {
  if (op == Op::kAdd && both<std::string>(a, b)) {
    return Value(std::get<std::string>(a) + std::get<std::string>(b));
  }
  const std::optional<double> x = as_double(a);
  const std::optional<double> y = as_double(b);
  if (!x || !y) return Value();
  if ((op == Op::kDivide || op == Op::kModulo) && *y == 0) {
    return Error::invalid("division by zero");
  }
  if (both<std::int64_t>(a, b)) {
    std::int64_t result = 0;
    if (overflows(op, std::get<std::int64_t>(a), std::get<std::int64_t>(b), result)) {
      return Error::invalid("integer overflow");
    }
    return Value(result);
  }
  const double result = calculate_doubles(op, *x, *y);
  if (!std::isfinite(result)) return Error::invalid("floating-point overflow");
  return Value(result);
}

Value compare(Op op, const Value& a, const Value& b) {
  const std::partial_ordering found = order(a, b);
  if (found == std::partial_ordering::unordered) return Null{};
  if (std::is_lt(found)) return op == Op::kLess || op == Op::kLessOrEqual || op == Op::kNotEqual;
  if (std::is_eq(found)) {
    return op == Op::kEqual || op == Op::kLessOrEqual || op == Op::kGreaterOrEqual;
  }
  return op == Op::kGreater || op == Op::kGreaterOrEqual || op == Op::kNotEqual;
}

Status check_escape(std::string_view pattern, std::string_view escape) {
  if (escape.empty() || utf8_length(escape) != escape.size()) {
    return Error::invalid("the escape must be one character");
  }
  while (!pattern.empty()) {
    if (take(pattern) != escape) continue;
    const std::string_view next = take(pattern);
    if (next != "%" && next != "_" && next != escape) {
      return Error::invalid("in a pattern, the escape must be followed by %, _ or itself");
    }
  }
  return {};
}

// After a mismatch only the latest % takes one more character: whatever an earlier one could take,
// it can too. So the work is at most the product of the two lengths.
bool like(std::string_view text, std::string_view pattern, std::string_view escape,
          std::size_t& steps) {
  std::optional<std::string_view> after_percent;
  std::string_view untaken;
  while (++steps <= kMaxSteps) {
    if (pattern.empty() && text.empty()) return true;
    std::string_view wanted = take(pattern);
    const bool escaped = wanted == escape;
    if (escaped) wanted = take(pattern);
    if (!escaped && wanted == "%") {
      if (pattern.empty()) return true;
      after_percent = pattern;
      untaken = text;
      continue;
    }
    if (text.empty()) return false;
    if (take(text) == wanted || (!escaped && wanted == "_")) continue;
    if (!after_percent) return false;
    take(untaken);
    text = untaken;
    pattern = *after_percent;
  }
  return false;
}

}  // namespace pillion::sql
