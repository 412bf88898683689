#include "sidecar/expr/sql/lexer.h"

#include <re2/re2.h>

#include <algorithm>

#include "cloudevents/utf8.h"
#include "sidecar/expr/cel/context.h"

namespace pillion::sql {
namespace {

using Kind = Token::Kind;

// The start of `text` that `shape` matches; else nothing.
std::string_view prefix(std::string_view text, const RE2& shape) {
  re2::StringPiece rest(text.data(), text.size());
  return text.substr(0, RE2::Consume(&rest, shape) ? text.size() - rest.size() : 0);
}

std::string_view word(std::string_view text) {
  static const RE2 kAsciiWord(R"([A-Za-z]\w*)");
  const std::string_view ascii = prefix(text, kAsciiWord);
  if (utf8_length(text.substr(ascii.size())) <= 1) return ascii;
  // The Unicode classes are large, so they are built only for a filter that needs them.
  static const RE2 kWord(R"(\pL[\pL\p{Nd}_]*)");
  return prefix(text, kWord);
}

Token invalid(std::string why) { return {.kind = Kind::kInvalid, .value = std::move(why)}; }

// Inside, the closing character stands for itself when it is doubled.
Token enclosed(std::string_view text, char closer, Kind kind) {
  std::string value;
  for (std::size_t at = 1; at < text.size(); ++at) {
    if (text[at] == closer && (++at == text.size() || text[at] != closer)) {
      if (kind == Kind::kQuotedName && value.empty()) return invalid("the name is empty");
      return {.kind = kind, .text = text.substr(0, at), .value = std::move(value)};
    }
    value += text[at];
  }
  return invalid(std::string("the closing ") + closer + " is missing");
}

Token first_token(std::string_view text) {
  static const RE2 kNumber(R"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)");
  static const RE2 kSymbol(R"(<>|[<>!]=|[-+*/%=<>(),.])");
  if (text.empty()) return {};
  if (text[0] == '\'') return enclosed(text, '\'', Kind::kString);
  if (text[0] == '"') return enclosed(text, '"', Kind::kQuotedName);
  if (text[0] == '[') return enclosed(text, ']', Kind::kQuotedName);
  if (text[0] == '@') return invalid("@ parameters are not supported: write the value itself");
  // SQL would read a comment here, and Service Bus two signs.
  if (text.starts_with("--")) return invalid("comments are not supported");
  if (const std::string_view number = prefix(text, kNumber); !number.empty()) {
    if (!word(text.substr(number.size())).empty()) return invalid("malformed number");
    return {.kind = Kind::kNumber, .text = number};
  }
  if (const std::string_view symbol = prefix(text, kSymbol); !symbol.empty()) {
    return {.kind = Kind::kSymbol, .text = symbol};
  }
  if (const std::string_view name = word(text); !name.empty()) {
    return {.kind = Kind::kWord, .text = name, .value = std::string(name)};
  }
  return invalid("unexpected character " + cel::quote(text.substr(0, utf8_length(text))));
}

}  // namespace

Token read_token(std::string_view source, std::size_t offset) {
  offset = std::min(source.find_first_not_of(" \t\r\n", offset), source.size());
  Token token = first_token(source.substr(offset));
  token.offset = offset;
  return token;
}

}  // namespace pillion::sql
