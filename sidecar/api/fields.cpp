#include "sidecar/api/fields.h"

#include <fmt/core.h>

#include "cloudevents/encoding.h"
#include "cloudevents/utf8.h"
#include "components/base/text.h"

namespace pillion::api {
namespace {

constexpr std::size_t kDeepestField = 64;

// A space takes the place of each, so that an error still gives the right offset.
void blank_trailing_commas(std::string& text) {
  constexpr std::string_view kSpace = " \t\r\n";
  bool in_string = false;
  char previous = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char c = text[i];
    if (in_string && c == '\\') ++i;
    if (c == '"') in_string = !in_string;
    if (!in_string && c == ',' && previous != '{' && previous != '[') {
      const std::size_t next = text.find_first_not_of(kSpace, i + 1);
      if (next != std::string::npos && (text[next] == '}' || text[next] == ']')) text[i] = ' ';
    }
    if (kSpace.find(c) == std::string_view::npos) previous = c;
  }
}

}  // namespace

Fields::Fields(std::string body, std::string_view query)
    : text_(std::move(body)), query_(net::parse_query(query)) {
  std::string room;
  const std::string_view plain = from_any_unicode(text_, room);
  if (plain.data() != text_.data()) text_ = std::string(plain);
  if (trim(text_).empty()) return;
  json::Parsed parsed = json::parse(text_, kDeepestField);
  if (!parsed) {
    blank_trailing_commas(text_);
    parsed = json::parse(text_, kDeepestField);
  }
  if (!is_utf8(text_)) refuse("the body", "is not UTF-8");
  if (!parsed) refuse("the body", "is not JSON: " + parsed.error());
  if (!parsed.value.is(json::Type::kObject)) refuse("the body", "must be a JSON object");
  body_ = parsed.value;
}

std::optional<std::string> Fields::text(std::string_view name, std::size_t longest) {
  const json::Value value = body_.field(name);
  std::optional<std::string> text = spelling(name);
  if (!text) return text;
  if (!value.is(json::Type::kString) && !value.is(json::Type::kNull)) {
    refuse(name, "must be a string");
  } else if (text->size() > longest) {
    refuse(name, fmt::format("must have at most {} bytes", longest));
  } else if (!is_utf8(*text)) {
    refuse(name, "is not UTF-8");
  } else {
    return text;
  }
  return std::nullopt;
}

std::optional<std::int64_t> Fields::integer(std::string_view name, std::int64_t least,
                                            std::int64_t most) {
  const std::optional<std::string> text = spelling(name);
  if (!text) return std::nullopt;
  const std::optional<std::int64_t> number = parse_integer(*text);
  if (number && *number >= least && *number <= most) return number;
  refuse(name, fmt::format("must be a whole number from {} to {}", least, most));
  return std::nullopt;
}

std::optional<bool> Fields::boolean(std::string_view name) {
  const std::optional<std::string> text = spelling(name);
  if (!text) return std::nullopt;
  const std::optional<bool> value = parse_boolean(to_lower(*text));
  if (!value) refuse(name, "must be true or false");
  return value;
}

std::optional<json::Value> Fields::object(std::string_view name) {
  json::Value value = body_.field(name);
  if (value.is(json::Type::kNull)) {
    const std::string* text = in_query(name);
    if (text == nullptr) return std::nullopt;
    if (is_utf8(*text)) value = json::parse(*text, kDeepestField).value;
  }
  if (value.is(json::Type::kObject)) return value;
  refuse(name, "must be a JSON object");
  return std::nullopt;
}

void Fields::refuse(std::string_view name, std::string_view problem) {
  if (status_) status_ = Error::invalid(fmt::format("{} {}", name, problem));
}

const std::string* Fields::in_query(std::string_view name) const {
  for (const auto& [key, value] : query_) {
    if (equal_ignoring_case(key, name)) return &value;
  }
  return nullptr;
}

std::optional<std::string> Fields::spelling(std::string_view name) const {
  const json::Value value = body_.field(name);
  if (value.is(json::Type::kString)) return value.string();
  if (!value.is(json::Type::kNull)) return std::string(value.text());
  const std::string* text = in_query(name);
  return text != nullptr ? std::optional(*text) : std::nullopt;
}

}  // namespace pillion::api
