#include "sidecar/expr/cel/arithmetic.h"

#include <functional>
#include <limits>

#include "sidecar/expr/cel/collections.h"
#include "sidecar/expr/cel/time.h"

namespace pillion::cel {
namespace {

// Each stores its result, or says that it overflowed.
constexpr auto kAdd = [](auto a, auto b, auto* out) { return __builtin_add_overflow(a, b, out); };
constexpr auto kSub = [](auto a, auto b, auto* out) { return __builtin_sub_overflow(a, b, out); };
constexpr auto kMul = [](auto a, auto b, auto* out) { return __builtin_mul_overflow(a, b, out); };

template <class T>
bool both(Arguments arguments) {
  return arguments[0].as<T>() && arguments[1].as<T>();
}

template <class T, class Checked>
Value integers(Context& context, Arguments arguments, Checked overflows) {
  T result{};
  if (overflows(*arguments[0].as<T>(), *arguments[1].as<T>(), &result)) {
    return context.fail("integer overflow");
  }
  return result;
}

template <class Checked>
Value integers(Context& context, Arguments arguments, Checked overflows) {
  if (both<Int>(arguments)) return integers<Int>(context, arguments, overflows);
  if (both<Uint>(arguments)) return integers<Uint>(context, arguments, overflows);
  return context.mismatch(arguments);
}

template <class Checked, class Operation>
Value numbers(Context& context, Arguments arguments, Checked overflows, Operation operation) {
  if (!both<double>(arguments)) return integers(context, arguments, overflows);
  return operation(*arguments[0].as<double>(), *arguments[1].as<double>());
}

template <class Checked>
Value durations(Context& context, Duration a, Duration b, Checked overflows) {
  Duration::rep result = 0;
  if (overflows(a.count(), b.count(), &result)) return context.fail("duration out of range");
  return Duration(result);
}

template <class Operation>
Value division(Context& context, Arguments arguments, Operation operation) {
  if ((both<Int>(arguments) && *arguments[1].as<Int>() == 0) ||
      (both<Uint>(arguments) && *arguments[1].as<Uint>() == 0)) {
    return context.fail("division by zero");
  }
  return integers(context, arguments, [&]<class T>(T a, T b, T* out) {
    if constexpr (std::is_signed_v<T>) {
      if (a == std::numeric_limits<T>::min() && b == -1) return true;
    }
    *out = operation(a, b);
    return false;
  });
}

}  // namespace

Value add(Context& context, Arguments arguments) {
  const Value& a = arguments[0];
  const Value& b = arguments[1];
  if (both<String>(arguments)) return context.keep(*a.as<String>(), *b.as<String>());
  if (both<Bytes>(arguments)) return Bytes{context.keep(a.as<Bytes>()->data, b.as<Bytes>()->data)};
  if (a.type() == Type::kList && b.type() == Type::kList) return concatenate(context, arguments);
  if (both<Duration>(arguments)) {
    return durations(context, *a.as<Duration>(), *b.as<Duration>(), kAdd);
  }
  if (a.as<Time>() && b.as<Duration>()) return shift(context, *a.as<Time>(), *b.as<Duration>(), 1);
  if (a.as<Duration>() && b.as<Time>()) return shift(context, *b.as<Time>(), *a.as<Duration>(), 1);
  return numbers(context, arguments, kAdd, std::plus{});
}

Value subtract(Context& context, Arguments arguments) {
  const Value& a = arguments[0];
  const Value& b = arguments[1];
  if (both<Duration>(arguments)) {
    return durations(context, *a.as<Duration>(), *b.as<Duration>(), kSub);
  }
  if (both<Time>(arguments)) return difference(context, *a.as<Time>(), *b.as<Time>());
  if (a.as<Time>() && b.as<Duration>()) return shift(context, *a.as<Time>(), *b.as<Duration>(), -1);
  return numbers(context, arguments, kSub, std::minus{});
}

Value multiply(Context& context, Arguments arguments) {
  return numbers(context, arguments, kMul, std::multiplies{});
}

Value divide(Context& context, Arguments arguments) {
  if (both<double>(arguments)) return *arguments[0].as<double>() / *arguments[1].as<double>();
  return division(context, arguments, std::divides{});
}

Value modulo(Context& context, Arguments arguments) {
  return division(context, arguments, std::modulus{});
}

Value negate(Context& context, Arguments arguments) {
  const Value& value = arguments[0];
  if (const auto* number = value.as<double>()) return -*number;
  if (const auto* duration = value.as<Duration>()) return durations(context, 0ns, *duration, kSub);
  if (value.as<Int>()) return subtract(context, std::array{Value(Int{0}), value});
  return context.mismatch(arguments);
}

Value logical_not(Context& context, Arguments arguments) {
  if (const auto* flag = arguments[0].as<bool>()) return !*flag;
  return context.mismatch(arguments);
}

}  // namespace pillion::cel
