#pragma once

#include <string_view>

#include "components/base/result.h"
#include "sidecar/expr/sql/tree.h"

namespace pillion::sql {

// The root is a condition, at most kMaxNesting high.
Result<Node> parse(std::string_view source);

}  // namespace pillion::sql
