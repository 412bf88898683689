#include "components/broker/mqtt/format.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "cloudevents/json.h"
#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "components/broker/mqtt/packet.h"

namespace pillion::broker::mqtt {
namespace {

constexpr auto kNone = std::string_view::npos;
constexpr std::string_view kShare = "$share/";
// The value is a version and then "&key=value" for each pair. None of it needs a JSON escape.
constexpr std::string_view kAttribute = R"(,"pillionmetadata":")";
constexpr std::string_view kVersion = "1&";

// Controls and noncharacters, which the standard lets a server refuse and Mosquitto does.
bool is_forbidden(std::string_view character) {
  if (character < " " || (character >= "\x7F" && character <= "\u009F")) return true;
  if (character >= "\xEF\xB7\x90" && character <= "\xEF\xB7\xAF") return true;
  const bool ends_plane = character.ends_with("\xBF\xBE") || character.ends_with("\xBF\xBF");
  return ends_plane && (static_cast<unsigned char>(character[character.size() - 3]) & 15U) == 15;
}

Status check_text(std::string_view text) {
  constexpr int kMostSlashes = 200;  // Mosquitto's
  if (text.empty() || text.size() > kLongestString ||
      std::ranges::count(text, '/') > kMostSlashes) {
    return Error::invalid("an MQTT topic has 1 to 65535 bytes, and at most 200 slashes");
  }
  while (!text.empty()) {
    const std::size_t length = utf8_length(text);
    if (length == 0 || is_forbidden(text.substr(0, length))) {
      return Error::invalid("an MQTT topic is UTF-8 without control characters");
    }
    text.remove_prefix(length);
  }
  return {};
}

// Takes the first level off `rest`, which is nothing after the last.
std::string_view take_level(std::optional<std::string_view>& rest) {
  const std::string_view all = *rest;
  const std::size_t slash = all.find('/');
  rest = slash == kNone ? std::nullopt : std::optional(all.substr(slash + 1));
  return all.substr(0, slash);
}

bool has_wildcard(std::string_view text) { return text.find_first_of("+#") != kNone; }

// The keys that have already shaped the envelope or the packet.
bool is_spent(std::string_view key) {
  constexpr std::array kSpent{"rawPayload", "retain", "retained", "ttl", "ttlInSeconds"};
  return starts_with_ignoring_case(key, "cloudevent.") ||
         std::ranges::any_of(kSpent, [key](auto spent) { return equal_ignoring_case(key, spent); });
}

bool is_event(std::string_view body) {
  return json::parse(body).value.find("specversion").has_value();
}

std::optional<Metadata> read_pairs(std::string_view text) {
  Metadata metadata;
  for (const std::string_view pair : split_list(text, '&')) {
    const std::size_t equals = pair.find('=');
    if (equals == kNone) return std::nullopt;
    std::optional<std::string> key = unescape(pair.substr(0, equals));
    std::optional<std::string> value = unescape(pair.substr(equals + 1));
    if (!key || !value) return std::nullopt;
    metadata.emplace(*std::move(key), *std::move(value));
  }
  return metadata;
}

}  // namespace

Status check_topic(std::string_view topic) {
  if (has_wildcard(topic)) return Error::invalid("cannot publish to an MQTT topic with + or #");
  // Mosquitto acks the first two and drops them; the third is the Annex's.
  if (topic.starts_with("$share") || topic.starts_with("$SYS") || topic.starts_with("$pillion/")) {
    return Error::invalid("cannot publish to an MQTT topic under $share, $SYS or $pillion");
  }
  return check_text(topic);
}

Status check_filter(std::string_view filter) {
  const std::string_view own = unshared(filter);
  if (own.empty() || own.starts_with(kShare) || filter.starts_with("$share//") ||
      has_wildcard(filter.substr(0, filter.size() - own.size()))) {
    return Error::invalid("an MQTT filter is TOPIC or $share/GROUP/TOPIC");
  }
  for (std::optional<std::string_view> rest = own; rest;) {
    const std::string_view level = take_level(rest);
    if (has_wildcard(level) && level != "+" && (level != "#" || rest)) {
      return Error::invalid("in an MQTT filter, + is a whole level and # is the whole last level");
    }
  }
  return check_text(filter);
}

std::string_view unshared(std::string_view filter) {
  const std::size_t slash = filter.starts_with(kShare) ? filter.find('/', kShare.size()) : kNone;
  return slash == kNone ? filter : filter.substr(slash + 1);
}

bool matches(std::string_view filter, std::string_view topic) {
  if (topic.starts_with('$') && !filter.starts_with('$')) return false;
  std::optional<std::string_view> wanted = filter;
  std::optional<std::string_view> given = topic;
  while (wanted) {
    const std::string_view level = take_level(wanted);
    if (level == "#") return true;
    if (!given || (take_level(given) != level && level != "+")) return false;
  }
  return !given;
}

std::string escape(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    const bool letter = to_lower(c) >= 'a' && to_lower(c) <= 'z';
    if (letter || (c >= '0' && c <= '9') || c == '-' || c == '_' || c == '.') {
      escaped += c;
    } else {
      escaped += fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return escaped;
}

std::optional<std::string> unescape(std::string_view text) {
  std::string plain;
  for (std::size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<unsigned char>(text[i]);
    if (byte == '%') {
      const std::string_view hex = text.substr(i + 1, 2);
      if (std::from_chars(hex.begin(), hex.end(), byte, 16).ptr - hex.begin() != 2) return {};
      i += 2;
    }
    plain += static_cast<char>(byte);
  }
  return plain;
}

std::optional<std::string> with_metadata(const Message& message) {
  std::string pairs;
  for (const auto& [key, value] : message.metadata) {
    if (key == "rawPayload" && parse_boolean(value) == true) return std::nullopt;
    if (is_spent(key)) continue;
    pairs += fmt::format("{}{}={}", pairs.empty() ? kVersion : "&", escape(key), escape(value));
  }
  if (pairs.empty() || !is_event(message.body)) return std::nullopt;
  std::string body = message.body;
  body.insert(body.rfind('}'), fmt::format("{}{}\"", kAttribute, pairs));
  return body;
}

void take_metadata(Message& message) {
  // Looking from the end spares every other message a parse.
  const std::string_view body = message.body;
  const std::string_view text = body.substr(0, body.find_last_not_of(" \t\r\n") + 1);
  if (!text.ends_with("\"}")) return;
  const std::string_view open = text.substr(0, text.size() - 2);
  const std::string_view head = open.substr(0, open.rfind('"') + 1);
  const std::string_view value = open.substr(head.size());
  if (!head.ends_with(kAttribute) || !value.starts_with(kVersion) || !is_event(body)) return;
  std::optional<Metadata> metadata = read_pairs(value.substr(kVersion.size()));
  if (!metadata) return;
  message.metadata.merge(*metadata);
  message.body.erase(head.size() - kAttribute.size(), kAttribute.size() + value.size() + 1);
}

}  // namespace pillion::broker::mqtt
