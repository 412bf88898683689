#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "cloudevents/json.h"
#include "sidecar/expr/schema/limits.h"

// JSON values as JSON Schema sees them: by what they mean, however they are written.
namespace pillion::schema {

// A JSON number with every digit: `digits` times ten to the `exponent`.
struct Decimal {
  static constexpr std::size_t kMaxDivisorDigits = 18;

  // Requires: `number` is one.
  explicit Decimal(json::Value number);

  [[nodiscard]] bool is_integer() const { return exponent >= 0; }
  // Requires: `divisor` has 1 to kMaxDivisorDigits digits.
  [[nodiscard]] bool is_multiple_of(const Decimal& divisor) const;
  std::strong_ordering operator<=>(const Decimal& other) const;

  int sign = 0;
  std::string digits;  // no zero at either end, so none at all for 0
  std::int64_t exponent = 0;
};

// The work that is left. Once a limit is passed, every request is refused.
class Budget {
 public:
  explicit Budget(std::size_t text_bytes)
      : steps_(kBaseSteps + kStepsPerInstanceByte * text_bytes) {}

  bool spend(std::size_t steps);
  bool read(std::size_t bytes) { return spend(1 + bytes / kBytesPerStep); }
  bool reach(std::size_t depth);

  // Empty until a limit is passed.
  [[nodiscard]] const std::string& problem() const { return problem_; }

 private:
  std::size_t steps_;
  std::size_t spent_ = 0;
  std::string problem_;
};

struct Property {
  std::string name;
  json::Member member;
};

// By name. A repeated name keeps all its values, because readers differ on which one counts.
std::vector<Property> sorted_properties(json::Value object);

// Text that two values share just when they are equal. Meaningless if the budget runs out.
std::string canonical(json::Value value, Budget& budget);

// `name` as the next part of a JSON Pointer, with its slash.
std::string pointer_token(std::string_view name);

}  // namespace pillion::schema
