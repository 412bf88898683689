#include "cloudevents/json.h"

#include <bitset>
#include <charconv>
#include <cstdlib>

#include "cloudevents/ascii.h"
#include "cloudevents/utf8.h"

namespace pillion::json {
namespace {

constexpr std::string_view kEscapeLetters = "\"\\/bfnrt";
constexpr std::string_view kEscapedBytes = "\"\\/\b\f\n\r\t";

constexpr bool is_space(char c) { return c == ' ' || c == '\n' || c == '\r' || c == '\t'; }

// The first quote, backslash or control character.
std::size_t find_special(std::string_view text, std::size_t from) {
  return ascii::find(text, from, [](auto c) { return (c == '"') | (c == '\\') | (c < 0x20); });
}

// The code unit of the \uXXXX that `text` starts with.
std::optional<char32_t> code_unit(std::string_view text) {
  if (text.size() < 6 || !text.starts_with("\\u")) return std::nullopt;
  std::uint16_t unit = 0;
  if (std::from_chars(&text[2], text.data() + 6, unit, 16).ptr != text.data() + 6) return {};
  return unit;
}

// Checks the grammar, keeping one bit for each open bracket.
class Checker {
 public:
  Checker(std::string_view text, std::size_t max_depth)
      : text_(text), max_depth_(std::min(max_depth, kMaxDepth)) {}

  [[nodiscard]] std::size_t offset() const { return at_; }
  [[nodiscard]] std::string_view problem() const { return problem_; }

  void skip_space() {
    while (is_space(peek())) ++at_;
  }

  bool document() {
    do {
      if (!descend() || !ascend()) return false;
    } while (depth_ > 0);
    return true;
  }

 private:
  [[nodiscard]] char peek() const { return at_ < text_.size() ? text_[at_] : '\0'; }

  bool eat(char c) { return peek() == c && ++at_ > 0; }

  bool fail(std::string_view problem) {
    problem_ = problem;
    return false;
  }

  // Opens brackets down to a scalar or an empty container, and passes that.
  bool descend() {
    for (;;) {
      skip_space();
      const bool object = peek() == '{';
      if (!object && peek() != '[') return scalar();
      if (depth_ == max_depth_) return fail("nested too deeply");
      ++at_;
      skip_space();
      if (eat(object ? '}' : ']')) return true;
      in_object_[depth_++] = object;
      if (object && !name()) return false;
    }
  }

  // Closes brackets up to where the next value must start, or to the end.
  bool ascend() {
    for (; depth_ > 0; --depth_) {
      const bool object = in_object_[depth_ - 1];
      skip_space();
      if (eat(',')) return !object || name();
      if (!eat(object ? '}' : ']')) return fail(object ? "expected , or }" : "expected , or ]");
    }
    return true;
  }

  bool name() {
    skip_space();
    if (!eat('"')) return fail("expected a quoted name");
    if (!rest_of_string()) return false;
    skip_space();
    return eat(':') || fail("expected :");
  }

  bool scalar() {
    if (eat('"')) return rest_of_string();
    if (peek() == '-' || ascii::is_digit(peek())) return number();
    for (const std::string_view word : {"true", "false", "null"}) {
      if (text_.substr(at_).starts_with(word)) {
        at_ += word.size();
        return true;
      }
    }
    return fail("expected a value");
  }

  bool rest_of_string() {
    for (;;) {
      at_ = find_special(text_, at_);
      if (eat('"')) return true;
      if (at_ == text_.size()) return fail("the string does not end");
      if (code_unit(text_.substr(at_))) {
        at_ += 6;
      } else if (!eat('\\')) {
        return fail("a control character must be escaped");
      } else if (kEscapeLetters.find(peek()) == std::string_view::npos) {
        return fail("unknown escape");
      } else {
        ++at_;
      }
    }
  }

  bool number() {
    eat('-');
    if (!eat('0') && !digits()) return false;
    if (eat('.') && !digits()) return false;
    if (!eat('e') && !eat('E')) return true;
    if (!eat('+')) eat('-');
    return digits();
  }

  bool digits() {
    if (!ascii::is_digit(peek())) return fail("expected a digit");
    while (ascii::is_digit(peek())) ++at_;
    return true;
  }

  std::string_view text_;
  std::size_t max_depth_;
  std::size_t at_ = 0;
  std::size_t depth_ = 0;
  std::bitset<kMaxDepth> in_object_;
  std::string_view problem_;
};

// Just past the string whose opening quote is at `at`, in text known to be well-formed.
std::size_t end_of_string(std::string_view text, std::size_t at) {
  for (at = find_special(text, at + 1); text[at] != '"';) at = find_special(text, at + 2);
  return at + 1;
}

// The length of the value that well-formed `text` starts with.
std::size_t length_of_value(std::string_view text) {
  if (text[0] == '"') return end_of_string(text, 0);
  std::size_t at = 0;
  if (text[0] != '{' && text[0] != '[') {
    while (at < text.size() && text[at] != ',' && !is_space(text[at])) ++at;
    return at;
  }
  std::size_t depth = 0;
  do {
    const char c = text[at];
    at = c == '"' ? end_of_string(text, at) : at + 1;
    if (c == '{' || c == '[') ++depth;
    if (c == '}' || c == ']') --depth;
  } while (depth > 0);
  return at;
}

std::string_view inside(std::string_view enclosed) {
  return enclosed.substr(1, enclosed.size() - 2);
}

// Appends the character that the escape at the start of `text` stands for, and passes it.
void unescape(std::string_view& text, std::string& out) {
  const std::optional<char32_t> unit = code_unit(text);
  if (!unit) {
    out += kEscapedBytes[kEscapeLetters.find(text[1])];
    text.remove_prefix(2);
    return;
  }
  text.remove_prefix(6);
  const char32_t low = code_unit(text).value_or(0);
  if ((*unit & 0xFC00U) == 0xD800 && (low & 0xFC00U) == 0xDC00) {
    text.remove_prefix(6);
    append_utf8(out, 0x10000 + ((*unit & 0x3FFU) << 10U) + (low & 0x3FFU));
  } else {
    append_utf8(out, *unit);
  }
}

}  // namespace

Type Value::type() const {
  switch (text_[0]) {
    case 'n':
      return Type::kNull;
    case 't':
    case 'f':
      return Type::kBoolean;
    case '"':
      return Type::kString;
    case '[':
      return Type::kArray;
    case '{':
      return Type::kObject;
    default:
      return Type::kNumber;
  }
}

std::optional<double> Value::number() const {
  if (!is(Type::kNumber)) return std::nullopt;
  double value = 0;
  if (std::from_chars(text_.begin(), text_.end(), value).ec == std::errc{}) return value;
  return std::strtod(std::string(text_).c_str(), nullptr);  // tells overflow from underflow
}

std::optional<std::int64_t> Value::integer() const {
  std::int64_t value = 0;
  const auto [end, error] = std::from_chars(text_.begin(), text_.end(), value);
  if (error != std::errc{} || end != text_.end()) return std::nullopt;
  return value;
}

std::string Value::string() const {
  std::string out;
  if (!is(Type::kString)) return out;
  for (std::string_view rest = inside(text_);;) {
    const std::string_view plain = rest.substr(0, rest.find('\\'));
    out += plain;
    rest.remove_prefix(plain.size());
    if (rest.empty()) return out;
    unescape(rest, out);
  }
}

bool Value::equals(std::string_view wanted) const {
  if (!is(Type::kString)) return false;
  const std::string_view written = inside(text_);
  if (written.size() < wanted.size()) return false;
  return written.find('\\') == std::string_view::npos ? written == wanted : string() == wanted;
}

Items<Value> Value::elements() const { return Items<Value>(is(Type::kArray) ? inside(text_) : ""); }

Items<Member> Value::members() const {
  return Items<Member>(is(Type::kObject) ? inside(text_) : "");
}

std::optional<Value> Value::find(std::string_view name) const {
  std::optional<Value> found;
  for (const Member& member : members()) {
    if (member.name.equals(name)) found = member.value;
  }
  return found;
}

Value Value::field(std::string_view name) const {
  Value found;
  for (const Member& member : members()) {
    if (!member.value.is(Type::kNull) && ascii::matches(member.name.string(), name)) {
      found = member.value;
    }
  }
  return found;
}

bool Value::take(std::string_view& rest, Value& value) {
  while (!rest.empty() && (rest[0] == ',' || rest[0] == ':' || is_space(rest[0]))) {
    rest.remove_prefix(1);
  }
  if (rest.empty()) return false;
  value = Value(rest.substr(0, length_of_value(rest)));
  rest.remove_prefix(value.text_.size());
  return true;
}

bool Value::take(std::string_view& rest, Member& member) {
  return take(rest, member.name) && take(rest, member.value);
}

std::string Parsed::error() const {
  return std::string(problem) + " at byte " + std::to_string(offset);
}

Parsed parse_first(std::string_view text, std::size_t max_depth) {
  Checker checker(text, max_depth);
  checker.skip_space();
  const std::size_t start = checker.offset();
  if (!checker.document()) return {.problem = checker.problem(), .offset = checker.offset()};
  return {.value = Value(text.substr(start, checker.offset() - start)), .offset = checker.offset()};
}

Parsed parse(std::string_view text, std::size_t max_depth) {
  const Parsed first = parse_first(text, max_depth);
  if (!first) return first;
  for (std::size_t at = first.offset; at < text.size(); ++at) {
    if (!is_space(text[at])) return {.problem = "unexpected text after the value", .offset = at};
  }
  return first;
}

}  // namespace pillion::json
