#include "sidecar/expr/cel/lexer.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>

#include "cloudevents/ascii.h"
#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"
#include "sidecar/expr/cel/conversions.h"

namespace pillion::cel {
namespace {

using ascii::is_digit;

constexpr std::array<std::string_view, 6> kLongSymbols{"==", "!=", "<=", ">=", "&&", "||"};
constexpr std::string_view kShortSymbols = "()[]{}.,?:+-*/%!<>";
constexpr std::string_view kEscapeLetters = "abfnrtv\"'\\?`";
constexpr std::string_view kEscapedBytes = "\a\b\f\n\r\t\v\"'\\?`";

bool is_one_of(char c, std::string_view set) { return set.find(c) != std::string_view::npos; }
bool is_hex(char c) { return is_digit(c) || (to_lower(c) >= 'a' && to_lower(c) <= 'f'); }
bool is_word(char c) {
  return is_digit(c) || c == '_' || (to_lower(c) >= 'a' && to_lower(c) <= 'z');
}

class Lexer {
 public:
  Lexer(std::string_view source, std::size_t offset) : source_(source), at_(offset) {}

  Token read() {
    skip_space();
    start_ = at_;
    const Token::Kind kind = scan();
    return {kind, start_, source_.substr(start_, at_ - start_), std::move(value_)};
  }

 private:
  [[nodiscard]] bool at_end() const { return at_ == source_.size(); }
  [[nodiscard]] char peek(std::size_t ahead = 0) const {
    return at_ + ahead < source_.size() ? source_[at_ + ahead] : '\0';
  }

  bool eat(std::string_view text) {
    if (!source_.substr(at_).starts_with(text)) return false;
    at_ += text.size();
    return true;
  }

  bool eat_any(std::string_view set) { return is_one_of(peek(), set) && ++at_ > 0; }

  void skip(bool (*wanted)(char)) {
    while (wanted(peek())) ++at_;
  }

  Token::Kind invalid(std::string why) {
    value_ = std::move(why);
    return Token::Kind::kInvalid;
  }

  void skip_space() {
    for (;;) {
      if (eat("//")) at_ = std::min(source_.find('\n', at_), source_.size());
      if (!eat_any(" \t\r\n\f")) return;
    }
  }

  Token::Kind scan() {
    if (at_end()) return Token::Kind::kEnd;
    if (is_digit(peek()) || (peek() == '.' && is_digit(peek(1)))) return number();
    const bool bytes = eat_any("bB");
    const bool raw = eat_any("rR");
    if (is_one_of(peek(), "'\"")) return quoted(bytes, raw);
    skip(is_word);
    if (at_ > start_)
      return source_.substr(start_, at_ - start_) == "in" ? Token::Kind::kSymbol
                                                          : Token::Kind::kName;
    if (eat("`")) return quoted_name();
    for (const std::string_view symbol : kLongSymbols) {
      if (eat(symbol)) return Token::Kind::kSymbol;
    }
    if (eat_any(kShortSymbols)) return Token::Kind::kSymbol;
    const std::string_view rest = source_.substr(at_);
    const std::string doubled(2, peek());
    return invalid("unexpected character " + quote(rest.substr(0, utf8_length(rest))) +
                   (is_one_of(peek(), "=&|") ? " (did you mean \"" + doubled + "\"?)" : ""));
  }

  Token::Kind number() {
    if (is_hex(peek(2)) && eat("0x")) {
      skip(is_hex);
    } else {
      skip(is_digit);
      const std::size_t whole = at_;
      if (is_digit(peek(1)) && eat(".")) skip(is_digit);
      if (is_digit(peek(is_one_of(peek(1), "+-") ? 2 : 1)) && eat_any("eE")) {
        eat_any("+-");
        skip(is_digit);
      }
      if (at_ > whole) return Token::Kind::kDouble;
    }
    return eat_any("uU") ? Token::Kind::kUint : Token::Kind::kInt;
  }

  Token::Kind quoted_name() {
    while (is_word(peek()) || is_one_of(peek(), "./- ")) value_ += source_[at_++];
    if (!value_.empty() && eat("`")) return Token::Kind::kQuotedName;
    return invalid("a name in backticks holds only letters, digits, spaces and _ . / -");
  }

  Token::Kind quoted(bool bytes, bool raw) {
    const bool triple = peek(1) == peek() && peek(2) == peek();
    const std::string_view delimiter = source_.substr(at_, triple ? 3 : 1);
    at_ += delimiter.size();
    while (!eat(delimiter)) {
      if (at_end() || (!triple && is_one_of(peek(), "\r\n"))) {
        return invalid("the string does not end");
      }
      if (const std::size_t backslash = at_; !raw && eat("\\")) {
        if (escape(bytes)) continue;
        start_ = backslash;
        return invalid("bad escape: write \\\\ for a backslash, or use a raw string r\"...\"");
      }
      // As in cel-go, a line ends in \n however the file spells it.
      value_ += eat("\r\n") || eat("\r") ? '\n' : source_[at_++];
    }
    return bytes ? Token::Kind::kBytes : Token::Kind::kString;
  }

  // Reads what follows a backslash.
  bool escape(bool bytes) {
    if (const std::size_t letter = kEscapeLetters.find(peek()); letter != std::string_view::npos) {
      value_ += kEscapedBytes[letter];
      ++at_;
      return true;
    }
    std::optional<std::uint32_t> code;
    if (is_one_of(peek(), "0123")) {
      code = digits(3, 8);
    } else if (eat_any("xX")) {
      code = digits(2, 16);
    } else if (!bytes && eat("u")) {
      code = digits(4, 16);
    } else if (!bytes && eat("U")) {
      code = digits(8, 16);
    }
    if (!code || *code > 0x10FFFF || (*code >= 0xD800 && *code <= 0xDFFF)) return false;
    if (bytes) {
      value_ += static_cast<char>(*code);
    } else {
      append_utf8(value_, *code);
    }
    return true;
  }

  std::optional<std::uint32_t> digits(std::size_t count, int base) {
    const std::string_view text = source_.substr(at_, count);
    std::uint32_t code = 0;
    if (text.size() < count) return std::nullopt;
    if (std::from_chars(text.begin(), text.end(), code, base).ptr != text.end()) return {};
    at_ += count;
    return code;
  }

  std::string_view source_;
  std::size_t at_;
  std::size_t start_ = 0;
  std::string value_;
};

}  // namespace

Token read_token(std::string_view source, std::size_t offset) {
  return Lexer(source, offset).read();
}

std::optional<Value> number_value(const Token& token, bool negative) {
  std::string_view digits = token.text;
  if (token.kind == Token::Kind::kDouble) {
    const std::optional<double> real = parse_double(digits);
    if (!real) return std::nullopt;
    return negative ? -*real : *real;
  }
  const bool hex = digits.starts_with("0x");
  if (hex) digits.remove_prefix(2);
  Uint size = 0;
  if (std::from_chars(digits.begin(), digits.end(), size, hex ? 16 : 10).ec != std::errc{}) {
    return std::nullopt;
  }
  if (token.kind == Token::Kind::kUint) return size;
  if (size > Uint{INT64_MAX} + (negative ? 1 : 0)) return std::nullopt;
  return static_cast<Int>(negative ? -size : size);
}

}  // namespace pillion::cel
