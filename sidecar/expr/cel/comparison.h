#pragma once

#include "sidecar/expr/cel/value.h"

// Equality and order. Numbers compare across int, uint and double. Any other two values of
// different types are unequal, and have no order.
namespace pillion::cel {

Value equal(Context& context, Arguments arguments);
Value not_equal(Context& context, Arguments arguments);
Value less(Context& context, Arguments arguments);
Value less_or_equal(Context& context, Arguments arguments);
Value greater(Context& context, Arguments arguments);
Value greater_or_equal(Context& context, Arguments arguments);
Value is_in(Context& context, Arguments arguments);

}  // namespace pillion::cel
