#pragma once

#include <memory>
#include <string_view>

#include "components/base/result.h"
#include "sidecar/expr/cel/value.h"

namespace re2 {
class RE2;
}

namespace pillion::cel {

// A compiled RE2 regular expression. Any thread may use it.
class Pattern {
 public:
  static Result<Pattern> compile(std::string_view text);

  // Whether it matches any part of the first argument.
  Value search(Context& context, Arguments arguments) const;

  // Its instructions: the most work that one byte of text can cause.
  [[nodiscard]] std::size_t size() const;

 private:
  explicit Pattern(std::shared_ptr<const re2::RE2> regex) : regex_(std::move(regex)) {}

  std::shared_ptr<const re2::RE2> regex_;
};

// matches() for a pattern that is known only now.
Value matches(Context& context, Arguments arguments);

}  // namespace pillion::cel
