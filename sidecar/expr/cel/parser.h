#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "components/base/result.h"
#include "sidecar/expr/cel/tree.h"

namespace pillion::cel {

// Checks syntax, names and the number of arguments. Types are checked when it is evaluated.
Result<Tree> parse(std::string_view source, std::span<const std::string_view> variables);

// "line:column: message". Both count from 1, columns in characters.
Error error_at(std::string_view source, std::size_t offset, std::string_view message);

}  // namespace pillion::cel
