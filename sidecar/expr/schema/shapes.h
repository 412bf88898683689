#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "components/base/result.h"
#include "sidecar/expr/schema/values.h"

namespace re2 {
class RE2;
}

// The shapes that a string can be held to.
namespace pillion::schema {

// A regular expression in RE2's syntax, plus ECMAScript's \uXXXX.
class Pattern {
 public:
  static Result<Pattern> compile(std::string_view text);

  // Whether it matches any part of `text`; false if the budget does not cover it.
  bool search(std::string_view text, Budget& budget) const;
  [[nodiscard]] const std::string& source() const;

 private:
  explicit Pattern(std::shared_ptr<const re2::RE2> regex) : regex_(std::move(regex)) {}

  std::shared_ptr<const re2::RE2> regex_;
};

struct Format {
  std::string_view name;
  bool (*accepts)(const std::string& text);
};

// An error for a format that is not enforced.
Result<const Format*> find_format(std::string_view name);

}  // namespace pillion::schema
