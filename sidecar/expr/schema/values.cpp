#include "sidecar/expr/schema/values.h"

#include <fmt/core.h>

#include <algorithm>

#include "cloudevents/ascii.h"
#include "components/base/text.h"

namespace pillion::schema {
namespace {

// Beyond any count of digits, and far from overflow.
constexpr std::int64_t kMaxExponent = 1'000'000'000'000'000'000;

std::int64_t read_exponent(std::string_view text) {
  const std::int64_t extreme = text.starts_with('-') ? -kMaxExponent : kMaxExponent;
  return std::clamp(parse_integer(text).value_or(extreme), -kMaxExponent, kMaxExponent);
}

void append_counted(std::string& out, const std::string& text) {
  out += '"' + std::to_string(text.size()) + ':';
  out += text;
}

void append_canonical(std::string& out, json::Value value, Budget& budget, std::size_t depth) {
  if (!budget.reach(depth) || !budget.read(value.text().size())) return;
  if (value.is(json::Type::kString)) {
    append_counted(out, value.string());
  } else if (value.is(json::Type::kNumber)) {
    const Decimal number(value);
    out += (number.sign < 0 ? '-' : '+') + number.digits + 'e' + std::to_string(number.exponent);
  } else if (value.is(json::Type::kArray)) {
    out += '[';
    for (const json::Value item : value.elements()) append_canonical(out, item, budget, depth + 1);
    out += ']';
  } else if (value.is(json::Type::kObject)) {
    out += '{';
    for (const Property& property : sorted_properties(value)) {
      append_counted(out, property.name);
      append_canonical(out, property.member.value, budget, depth + 1);
    }
    out += '}';
  } else {
    out += value.text();
  }
}

}  // namespace

Decimal::Decimal(json::Value number) {
  const std::string_view text = number.text();
  const std::string_view mantissa = text.substr(0, text.find_first_of("eE"));
  for (const char c : mantissa) {
    if (ascii::is_digit(c) && (c != '0' || !digits.empty())) digits += c;
  }
  if (digits.empty()) return;
  sign = text.starts_with('-') ? -1 : 1;
  if (mantissa.size() < text.size()) exponent = read_exponent(text.substr(mantissa.size() + 1));
  if (const std::size_t point = mantissa.find('.'); point != std::string_view::npos) {
    exponent -= std::ssize(mantissa.substr(point + 1));
  }
  for (; digits.ends_with('0'); ++exponent) digits.pop_back();
}

bool Decimal::is_multiple_of(const Decimal& divisor) const {
  if (sign == 0) return true;
  if (exponent < divisor.exponent) return false;
  const auto modulus = static_cast<std::uint64_t>(*parse_integer(divisor.digits));
  std::uint64_t rest = 0;
  for (const char digit : digits) rest = (rest * 10 + static_cast<unsigned>(digit - '0')) % modulus;
  // Zeros supply only twos and fives, and the modulus has fewer than 64 of either.
  const std::int64_t zeros = std::min<std::int64_t>(exponent - divisor.exponent, 64);
  for (std::int64_t i = 0; i < zeros; ++i) rest = rest * 10 % modulus;
  return rest == 0;
}

std::strong_ordering Decimal::operator<=>(const Decimal& other) const {
  if (sign != other.sign) return sign <=> other.sign;
  const auto magnitude = [](const Decimal& number) {
    return std::pair(std::ssize(number.digits) + number.exponent, std::string_view(number.digits));
  };
  return sign < 0 ? magnitude(other) <=> magnitude(*this) : magnitude(*this) <=> magnitude(other);
}

bool Budget::spend(std::size_t steps) {
  spent_ += steps;
  if (spent_ > steps_ && problem_.empty()) {
    problem_ = fmt::format("too costly to validate: it takes more than {} steps", steps_);
  }
  return problem_.empty();
}

bool Budget::reach(std::size_t depth) {
  if (depth > kMaxDepth && problem_.empty()) {
    problem_ = fmt::format("too deep to validate: it takes more than {} levels", kMaxDepth);
  }
  return problem_.empty();
}

std::vector<Property> sorted_properties(json::Value object) {
  std::vector<Property> properties;
  for (const json::Member& member : object.members()) {
    properties.push_back({member.name.string(), member});
  }
  std::ranges::stable_sort(properties, {}, &Property::name);
  return properties;
}

std::string canonical(json::Value value, Budget& budget) {
  std::string text;
  append_canonical(text, value, budget, 0);
  return text;
}

std::string pointer_token(std::string_view name) {
  std::string token = "/";
  for (const char c : name) {
    if (c == '~' || c == '/') {
      token += c == '~' ? "~0" : "~1";
    } else {
      token += c;
    }
  }
  return token;
}

}  // namespace pillion::schema
