#pragma once

#include <cstddef>
#include <string_view>

#include "components/base/result.h"
#include "sidecar/expr/sql/tree.h"

// The operators on values. An operand that is null or of the wrong type makes the result null.
namespace pillion::sql {

// For kAdd to kModulo. Overflow and division by zero are errors.
Result<Value> calculate(Op op, const Value& a, const Value& b);

// For kEqual to kGreaterOrEqual.
Value compare(Op op, const Value& a, const Value& b);

// The escape must be one character, and in the pattern come only before %, _ or itself.
Status check_escape(std::string_view pattern, std::string_view escape);

// Adds its work to `steps`, and gives up once they pass kMaxSteps.
// Requires: `escape` is empty or has passed check_escape().
bool like(std::string_view text, std::string_view pattern, std::string_view escape,
          std::size_t& steps);

}  // namespace pillion::sql
