#pragma once

#include <optional>

#include "sidecar/expr/cel/value.h"

// int(), string() and their like. A failure never repeats the value, which may be an event's data.
namespace pillion::cel {

// An int, uint or double as the nearest double.
std::optional<double> number_as_double(const Value& value);

// Nothing if it is malformed or too large; zero if it is too small.
std::optional<double> parse_double(std::string_view text);

Value to_int(Context& context, Arguments arguments);
Value to_uint(Context& context, Arguments arguments);
Value to_double(Context& context, Arguments arguments);
Value to_string(Context& context, Arguments arguments);
Value to_bytes(Context& context, Arguments arguments);
Value to_bool(Context& context, Arguments arguments);

}  // namespace pillion::cel
