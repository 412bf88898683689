#include "sidecar/config/plain_scalar.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>

#include "components/base/text.h"

namespace pillion::config {
namespace {

bool is_any_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

bool all_digits(std::string_view text) {
  return text.find_first_not_of("0123456789") == std::string_view::npos;
}

std::optional<std::string> in_base(std::string_view digits, int base) {
  std::uint64_t value = 0;
  const auto [rest, error] = std::from_chars(digits.begin(), digits.end(), value, base);
  if (error != std::errc() || rest != digits.end()) return std::nullopt;
  return std::to_string(value);
}

// Works on the digits themselves, so none is rounded away.
std::optional<std::string> decimal(std::string_view text) {
  const std::string_view whole = text.substr(0, text.find('.'));
  std::string_view fraction = text.substr(std::min(text.size(), whole.size() + 1));
  if ((whole.empty() && fraction.empty()) || !all_digits(whole) || !all_digits(fraction)) {
    return std::nullopt;
  }
  if (whole.size() > 1 && whole.starts_with('0')) return std::nullopt;
  while (fraction.ends_with('0')) fraction.remove_suffix(1);
  std::string number(whole.empty() ? "0" : whole);
  return fraction.empty() ? number : number.append(".").append(fraction);
}

std::optional<std::string> scientific(std::string_view text, std::size_t exponent_at) {
  constexpr std::size_t kExactDigits = 15;  // that a double gives back unchanged
  if (exponent_at > kExactDigits || !decimal(text.substr(0, exponent_at))) return std::nullopt;
  double value = 0;
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || rest != text.end() || value < 1e-6 || value >= 1e15) {
    return std::nullopt;
  }
  std::array<char, 32> digits{};
  char* end = std::to_chars(digits.begin(), digits.end(), value, std::chars_format::fixed).ptr;
  return std::string(digits.begin(), end);
}

std::optional<std::string> magnitude(std::string_view text) {
  if (text.starts_with("0x")) return in_base(text.substr(2), 16);
  if (text.starts_with("0o")) return in_base(text.substr(2), 8);
  if (text.starts_with("0b")) return in_base(text.substr(2), 2);
  const std::size_t exponent_at = text.find_first_of("eE");
  return exponent_at == std::string_view::npos ? decimal(text) : scientific(text, exponent_at);
}

}  // namespace

bool is_yaml_null(std::string_view word) {
  return is_any_of(word, {"", "~", "null", "Null", "NULL"});
}

std::optional<bool> yaml_boolean(std::string_view word) {
  if (is_any_of(word, {"true", "True", "TRUE", "yes", "Yes", "YES", "y", "Y", "on", "On", "ON"})) {
    return true;
  }
  if (is_any_of(word,
                {"false", "False", "FALSE", "no", "No", "NO", "n", "N", "off", "Off", "OFF"})) {
    return false;
  }
  return std::nullopt;
}

std::optional<bool> any_boolean(std::string_view word) {
  const std::optional<bool> value = yaml_boolean(word);
  return value ? value : parse_boolean(word);
}

std::optional<std::string> yaml_number(std::string_view word) {
  const bool negative = word.starts_with('-');
  if (negative || word.starts_with('+')) word.remove_prefix(1);
  if (word.starts_with('_')) return std::nullopt;
  std::string text(word);
  std::erase(text, '_');
  std::optional<std::string> number = magnitude(text);
  if (number && negative && *number != "0") number->insert(0, "-");
  return number;
}

}  // namespace pillion::config
