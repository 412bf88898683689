#pragma once

#include <memory>
#include <string_view>
#include <utility>

#include "cloudevents/json.h"
#include "components/base/result.h"

// JSON Schema. docs/expressions.md lists the keywords and the limits.
namespace pillion::schema {

struct Rules;

// A compiled schema. It is immutable and cheap to copy; any thread may use it.
class Schema {
 public:
  // Keeps no view of `text`, and fetches nothing. Whatever would not be enforced is refused, by
  // name and with its path in the schema.
  static Result<Schema> compile(std::string_view text);

  // The first violation: its JSON Pointer in `instance`, its keyword, and the name of a missing
  // property. It quotes no value. An instance too deep or too costly to check is an error too.
  Status validate(json::Value instance) const;

 private:
  explicit Schema(std::shared_ptr<const Rules> rules) : rules_(std::move(rules)) {}

  std::shared_ptr<const Rules> rules_;
};

}  // namespace pillion::schema
