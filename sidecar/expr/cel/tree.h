#pragma once

#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "sidecar/expr/cel/pattern.h"
#include "sidecar/expr/cel/value.h"

namespace pillion::cel {

// One operation of an expression, with every name resolved.
struct Node {
  enum class Kind : std::uint8_t {
    kLiteral,
    kInput,  // a variable of the program
    kLocal,  // the variable of an enclosing macro
    kCall,   // an operator or function, which fails if an operand does
    kAnd,    // of two or more operands
    kOr,
    kConditional,
    kList,
    kMap,  // keys and values alternate
    // Macros. The first operand is the collection; the others see its elements.
    kAll,
    kExists,
    kExistsOne,
    kFilter,
    kTransform,  // map(): an optional condition, then the new element
  };

  Kind kind = Kind::kLiteral;
  std::size_t offset = 0;  // in the source
  std::string_view name;   // as written, for messages
  std::vector<Node> operands;

  Value literal;
  std::size_t slot = 0;  // which input, or which macro from the outermost
  Function function = nullptr;
  std::optional<Pattern> pattern;  // of a matches() whose pattern is a literal

  std::size_t height = 0;
  bool reads_local = false;
};

// Holds views of the source that it was parsed from.
struct Tree {
  Node root;
  std::forward_list<std::string> strings;  // what its literals view
};

}  // namespace pillion::cel
