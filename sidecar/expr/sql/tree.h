#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <variant>
#include <vector>

namespace pillion::sql {

inline constexpr std::size_t kMaxSourceBytes = 16'384;
inline constexpr std::size_t kMaxNesting = 100;
// Of one evaluation. A step is one byte of a value, one property passed or one move of LIKE.
inline constexpr std::size_t kMaxSteps = 20'000'000;

struct Null {};       // also the truth value "unknown"
struct Composite {};  // a JSON array or object: not null, but like nothing else
using Value = std::variant<Null, bool, std::int64_t, double, std::string, Composite>;

enum class Op : std::uint8_t {
  kConstant,
  kUserProperty,  // its operand gives the name
  kSystemProperty,
  kNewId,
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kModulo,
  // The rest are conditions.
  kEqual,
  kNotEqual,
  kLess,
  kLessOrEqual,
  kGreater,
  kGreaterOrEqual,
  kIsNull,
  kExists,
  kIn,    // the value, then the list
  kLike,  // the text, the pattern and perhaps the escape
  kNot,
  kAnd,  // of any number of operands, as is kOr
  kOr,
};

struct SystemProperty;

struct Node {
  Op op = Op::kConstant;
  std::size_t offset = 0;  // in the source
  std::size_t height = 0;
  std::vector<Node> operands;
  Value constant;
  const SystemProperty* system = nullptr;
};

struct Tree {
  std::string source;
  Node root;
};

}  // namespace pillion::sql
