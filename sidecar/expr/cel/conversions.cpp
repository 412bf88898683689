#include "sidecar/expr/cel/conversions.h"

#include <charconv>
#include <cmath>
#include <cstdlib>
#include <string>
#include <utility>

#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"
#include "sidecar/expr/cel/time.h"

namespace pillion::cel {
namespace {

std::optional<Uint> parse_unsigned(std::string_view text) {
  Uint value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc{} || end != text.end()) return std::nullopt;
  return value;
}

template <class T>
Value parse(Context& context, String text, std::optional<T> (*parser)(std::string_view)) {
  context.scan(text.size());
  if (const std::optional<T> value = parser(text)) return *value;
  return context.fail("the string is not a valid " + std::string(Value(T{}).type_name()));
}

template <class T>
Value to_integer(Context& context, Arguments arguments) {
  const Value& value = arguments[0];
  if (const auto* real = value.as<double>()) {
    const bool fits = std::is_signed_v<T> ? std::abs(*real) < 0x1p63 : *real >= 0 && *real < 0x1p64;
    if (fits) return static_cast<T>(*real);
  } else if (const auto* whole = value.as<Int>()) {
    if (std::in_range<T>(*whole)) return static_cast<T>(*whole);
  } else if (const auto* natural = value.as<Uint>()) {
    if (std::in_range<T>(*natural)) return static_cast<T>(*natural);
  } else {
    return context.mismatch(arguments);
  }
  return context.fail("integer overflow");
}

std::string shortest(double number, std::chars_format format) {
  std::array<char, 32> buffer{};
  return {buffer.begin(), std::to_chars(buffer.begin(), buffer.end(), number, format).ptr};
}

// Go's %g.
std::string format_double(double number) {
  if (std::isnan(number)) return "NaN";
  if (std::isinf(number)) return number > 0 ? "+Inf" : "-Inf";
  const bool plain = number == 0 || (std::abs(number) >= 1e-4 && std::abs(number) < 1e6);
  return shortest(number, plain ? std::chars_format::fixed : std::chars_format::scientific);
}

}  // namespace

std::optional<double> number_as_double(const Value& value) {
  if (const auto* number = value.as<double>()) return *number;
  if (const auto* number = value.as<Int>()) return static_cast<double>(*number);
  if (const auto* number = value.as<Uint>()) return static_cast<double>(*number);
  return std::nullopt;
}

std::optional<double> parse_double(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error == std::errc::invalid_argument || end != text.end()) return std::nullopt;
  if (error == std::errc{}) return value;
  value = std::strtod(std::string(text).c_str(), nullptr);  // tells overflow from underflow
  return std::isinf(value) ? std::nullopt : std::optional(value);
}

Value to_int(Context& context, Arguments arguments) {
  if (const auto* time = arguments[0].as<Time>()) return time->seconds.time_since_epoch().count();
  if (const auto* duration = arguments[0].as<Duration>()) return duration->count();
  if (const auto* text = arguments[0].as<String>()) return parse(context, *text, parse_integer);
  return to_integer<Int>(context, arguments);
}

Value to_uint(Context& context, Arguments arguments) {
  if (const auto* text = arguments[0].as<String>()) return parse(context, *text, parse_unsigned);
  return to_integer<Uint>(context, arguments);
}

Value to_double(Context& context, Arguments arguments) {
  if (const std::optional<double> number = number_as_double(arguments[0])) return *number;
  if (const auto* text = arguments[0].as<String>()) return parse(context, *text, parse_double);
  return context.mismatch(arguments);
}

Value to_string(Context& context, Arguments arguments) {
  const Value& value = arguments[0];
  if (value.as<String>()) return value;
  if (const auto* flag = value.as<bool>()) return String(*flag ? "true" : "false");
  if (const auto* number = value.as<Int>()) return context.keep(std::to_string(*number));
  if (const auto* number = value.as<Uint>()) return context.keep(std::to_string(*number));
  if (const auto* number = value.as<double>()) return context.keep(format_double(*number));
  if (const auto* time = value.as<Time>()) return context.keep(format_time(*time));
  if (const auto* duration = value.as<Duration>()) {
    const double seconds = std::chrono::duration<double>(*duration).count();
    return context.keep(shortest(seconds, std::chars_format::fixed), "s");
  }
  const auto* bytes = value.as<Bytes>();
  if (!bytes) return context.mismatch(arguments);
  context.scan(bytes->data.size());
  return is_utf8(bytes->data) ? Value(bytes->data) : context.fail("the bytes are not UTF-8");
}

Value to_bytes(Context& context, Arguments arguments) {
  if (const auto* text = arguments[0].as<String>()) return Bytes{*text};
  return arguments[0].as<Bytes>() ? arguments[0] : context.mismatch(arguments);
}

Value to_bool(Context& context, Arguments arguments) {
  if (const auto* text = arguments[0].as<String>()) return parse(context, *text, parse_boolean);
  return arguments[0].as<bool>() ? arguments[0] : context.mismatch(arguments);
}

}  // namespace pillion::cel
