#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <variant>

#include "cloudevents/json.h"
#include "components/base/result.h"

// The Common Expression Language, for routing rules and circuit breakers: docs/expressions.md.
namespace pillion::cel {

// The value of a variable. JSON is read in place, and its numbers are doubles.
using Input = std::variant<json::Value, std::int64_t>;

// A compiled condition. It is immutable: copies share it, and any thread may test it.
class Program {
 public:
  // Bad syntax, an unknown name and a bad constant pattern are errors, which begin "line:column: ".
  // Keeps no view of its arguments.
  static Result<Program> compile(std::string_view text,
                                 std::span<const std::string_view> variables);

  // Evaluates it, within fixed limits of work and memory. A result that is not a bool is an error.
  // Requires: one input per variable, in the order given to compile().
  Result<bool> test(std::span<const Input> inputs) const;

  // The text that it was compiled from.
  [[nodiscard]] std::string_view source() const;

 private:
  struct Compiled;

  explicit Program(std::shared_ptr<const Compiled> compiled) : compiled_(std::move(compiled)) {}

  std::shared_ptr<const Compiled> compiled_;
};

}  // namespace pillion::cel
