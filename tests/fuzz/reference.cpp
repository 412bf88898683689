#include "tests/fuzz/reference.h"

#include <array>
#include <cctype>

namespace pillion::fuzz::reference {
namespace {

constexpr std::string_view kDigits = "0123456789";
constexpr std::string_view kHexDigits = "0123456789abcdef";

bool eat(std::string_view& text, std::string_view word) {
  if (!text.starts_with(word)) return false;
  text.remove_prefix(word.size());
  return true;
}

bool eat_run(std::string_view& text, std::string_view of) {
  const std::size_t size = std::min(text.find_first_not_of(of), text.size());
  text.remove_prefix(size);
  return size > 0;
}

bool eat_token(std::string_view& text, std::string_view token) {
  eat_run(text, " \t\r\n");
  return eat(text, token);
}

bool eat_number(std::string_view& text) {
  eat(text, "-");
  if (!eat(text, "0") && !eat_run(text, kDigits)) return false;
  if (eat(text, ".") && !eat_run(text, kDigits)) return false;
  if (!eat(text, "e") && !eat(text, "E")) return true;
  if (!eat(text, "+")) eat(text, "-");
  return eat_run(text, kDigits);
}

std::optional<unsigned> take_unit(std::string_view& text) {
  if (!text.starts_with("\\u") || text.size() < 6) return std::nullopt;
  unsigned unit = 0;
  for (const char c : text.substr(2, 4)) {
    const auto lower = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
    const std::size_t digit = kHexDigits.find(lower);
    if (digit == std::string_view::npos) return std::nullopt;
    unit = unit * 16 + static_cast<unsigned>(digit);
  }
  text.remove_prefix(6);
  return unit;
}

void append_character(std::string& out, unsigned code) {
  constexpr std::array<unsigned, 4> kFirst{0, 0xC0, 0xE0, 0xF0};
  const unsigned more = (code > 0x7F ? 1U : 0) + (code > 0x7FF ? 1U : 0) + (code > 0xFFFF ? 1U : 0);
  out += static_cast<char>(kFirst[more] + (code >> (6 * more)));
  for (unsigned i = more; i-- > 0;) out += static_cast<char>(0x80 + (code >> (6 * i)) % 64);
}

bool take_escape(std::string_view& text, std::string& out) {
  if (std::optional<unsigned> code = take_unit(text)) {
    std::string_view after = text;
    const unsigned low = take_unit(after).value_or(0);
    if (*code / 1024 == 0xD800 / 1024 && low / 1024 == 0xDC00 / 1024) {
      code = 0x10000 + *code % 1024 * 1024 + low % 1024;
      text = after;
    }
    append_character(out, *code >= 0xD800 && *code < 0xE000 ? 0xFFFD : *code);
    return true;
  }
  for (const std::string_view pair :
       {"\\\"\"", "\\\\\\", "\\//", "\\b\b", "\\f\f", "\\n\n", "\\r\r", "\\t\t"}) {
    if (!eat(text, pair.substr(0, 2))) continue;
    out += pair[2];
    return true;
  }
  return false;
}

bool take_rest_of_string(std::string_view& text, std::string& out) {
  while (!text.empty() && static_cast<unsigned char>(text[0]) >= ' ' && text[0] != '"') {
    if (text[0] != '\\') {
      out += text[0];
      text.remove_prefix(1);
    } else if (!take_escape(text, out)) {
      return false;
    }
  }
  return eat(text, "\"");
}

bool take_children(std::string_view& text, std::string_view end, std::size_t depth, Json& parent) {
  const auto take_child = [&] {
    std::optional<Json> child = take_json(text, depth + 1);
    if (child) parent.children.push_back(std::move(*child));
    return child.has_value();
  };
  if (depth == kMaxDepth) return false;
  if (eat_token(text, end)) return true;
  do {
    if (end == "}") {
      if (!take_child() || parent.children.back().text[0] != '"') return false;
      if (!eat_token(text, ":")) return false;
    }
    if (!take_child()) return false;
  } while (eat_token(text, ","));
  return eat_token(text, end);
}

}  // namespace

std::optional<Json> take_json(std::string_view& text, std::size_t depth) {
  eat_run(text, " \t\r\n");
  Json json{.text = text};
  bool taken = false;
  if (eat(text, "{")) {
    taken = take_children(text, "}", depth, json);
  } else if (eat(text, "[")) {
    taken = take_children(text, "]", depth, json);
  } else if (eat(text, "\"")) {
    taken = take_rest_of_string(text, json.string);
  } else {
    taken = eat(text, "true") || eat(text, "false") || eat(text, "null") || eat_number(text);
  }
  if (!taken) return std::nullopt;
  json.text.remove_suffix(text.size());
  return json;
}

std::string respell(std::string_view json) {
  std::string out;
  bool in_string = false;
  for (std::size_t at = 0; at < json.size(); ++at) {
    const auto c = static_cast<unsigned char>(json[at]);
    if (c == '"') in_string = !in_string;
    if (c == '\\') {
      const std::string_view escape = json.substr(at, json[at + 1] == 'u' ? 6 : 2);
      out += escape;
      at += escape.size() - 1;
    } else if (in_string && std::isalpha(c) != 0) {
      out += {'\\', 'u', '0', '0', kHexDigits[c / 16], kHexDigits[c % 16]};
    } else if (!in_string && std::string_view("[]{}:,").find(json[at]) != std::string_view::npos) {
      out += {'\t', json[at], '\r', '\n'};
    } else {
      out += json[at];
    }
  }
  return out;
}

std::optional<std::u32string> characters(std::string_view text) {
  std::u32string codes;
  while (!text.empty()) {
    const unsigned first = static_cast<unsigned char>(text[0]);
    const unsigned more =
        (first >= 0xC0 ? 1U : 0) + (first >= 0xE0 ? 1U : 0) + (first >= 0xF0 ? 1U : 0);
    unsigned code = more == 0 ? first : first % (64U >> more);
    for (const char c : text.substr(1, more)) code = code * 64 + static_cast<unsigned char>(c) % 64;
    // The only spelling of a character is the one that it is written in.
    std::string spelling;
    append_character(spelling, code);
    if (code > 0x10FFFF || (code >= 0xD800 && code < 0xE000) || !eat(text, spelling)) return {};
    codes.push_back(code);
  }
  return codes;
}

}  // namespace pillion::fuzz::reference
