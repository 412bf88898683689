#pragma once

#include <span>

#include "sidecar/expr/cel/context.h"
#include "sidecar/expr/cel/program.h"
#include "sidecar/expr/cel/tree.h"

namespace pillion::cel {

// The result may be a Failure, and may view the tree, the inputs or the context.
Value evaluate(Context& context, const Tree& tree, std::span<const Input> inputs);

}  // namespace pillion::cel
