#pragma once

#include "sidecar/expr/cel/value.h"

// Operators that make a value. Numbers of different types do not mix, and overflow is a failure.
namespace pillion::cel {

Value add(Context& context, Arguments arguments);
Value subtract(Context& context, Arguments arguments);
Value multiply(Context& context, Arguments arguments);
Value divide(Context& context, Arguments arguments);
Value modulo(Context& context, Arguments arguments);
Value negate(Context& context, Arguments arguments);
Value logical_not(Context& context, Arguments arguments);

}  // namespace pillion::cel
