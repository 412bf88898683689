#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/result.h"

// The tree that YAML and JSON are both read into, so that each kind of resource has one reader.
namespace pillion::config {

inline constexpr std::size_t kMaxDocumentDepth = 64;

struct Node {
  enum class Type : std::uint8_t { kNull, kBoolean, kNumber, kString, kList, kMap };

  Type type = Type::kNull;
  bool plain = false;  // YAML without quotes, which also serves where text is wanted
  std::string text;    // of a scalar, as written
  std::string key;     // if it is a member of a map
  std::string origin;  // "file:line", or the name of a JSON text
  std::vector<Node> children;
  std::string_view doubt;  // a constant that says what the parser had to leave out here

  // The last member of that name in any letter case; else null.
  [[nodiscard]] const Node* find(std::string_view name) const;

  // As a metadata value: a string as it is, nothing for null, and anything else as JSON.
  [[nodiscard]] std::string value() const;

  // Lays `upper` over it: maps merge, null changes nothing, and anything else replaces.
  void overlay(const Node& upper);
};

// Caps the memory of the trees made from one text, which aliases could otherwise blow up.
class NodeBudget {
 public:
  // Counts `node`, but not its children; false once the budget is spent.
  [[nodiscard]] bool spend(const Node& node);

 private:
  std::size_t spent_ = 0;
};

// Reads the first JSON value of `text`, in UTF-8 or UTF-16. `name` is the origin of every node and
// of an error.
Result<Node> parse_json(std::string_view text, const std::string& name);

}  // namespace pillion::config
