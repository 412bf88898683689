#include "components/broker/jetstream/format.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <vector>

#include "components/base/text.h"

namespace pillion::broker::jetstream {
namespace {

constexpr std::string_view kOddPairsHeader = "Pillion-Metadata";
constexpr std::string_view kServerPrefix = "Nats-";
// The server drops a connection whose protocol line exceeds 4 KiB, and one may hold a topic twice.
constexpr std::size_t kLongestTopic = 1024;

bool is_alphanumeric(char c) {
  return (c >= '0' && c <= '9') || (to_lower(c) >= 'a' && to_lower(c) <= 'z');
}
bool is_control(char c) { return static_cast<unsigned char>(c) < ' ' || c == '\x7f'; }
bool is_blank(char c) { return c == ' ' || is_control(c); }

std::vector<std::string_view> tokens_of(std::string_view subject) {
  return split_list(subject, '.');
}

bool fits_header_name(std::string_view key) {
  const auto allowed = [](char c) {
    return is_alphanumeric(c) || c == '-' || c == '_' || c == '.';
  };
  return fits_header(key) && std::ranges::all_of(key, allowed) && key != kOddPairsHeader &&
         key != "Status";  // clients read that as the server's
}

void append_escaped(std::string& out, std::string_view text) {
  for (const char c : text) {
    if (is_alphanumeric(c)) {
      out += c;
    } else {
      out += fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
}

}  // namespace

std::string percent_decoded(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const std::string_view digits = text.substr(1, 2);
    unsigned char byte = 0;
    const bool escape =
        text[0] == '%' &&
        std::from_chars(digits.begin(), digits.end(), byte, 16).ptr - digits.begin() == 2;
    out += escape ? static_cast<char>(byte) : text[0];
    text.remove_prefix(escape ? 3 : 1);
  }
  return out;
}

Status check_topic(std::string_view topic) {
  const auto refused = [&](std::string_view why) {
    return Error::invalid(fmt::format("topic \"{:.200}\" is no NATS subject: {}", topic, why));
  };
  if (topic.size() > kLongestTopic) return refused("it is too long");
  if (std::ranges::any_of(topic, is_blank)) return refused("it holds a blank or control character");
  if (topic.empty() || topic.starts_with('.') || topic.ends_with('.') ||
      topic.find("..") != std::string_view::npos) {
    return refused("it has an empty part");
  }
  for (const std::string_view prefix : {"$JS.", "$JSC.", "$NRG.", "$SYS.", "_INBOX."}) {
    if (topic.starts_with(prefix)) return refused("its prefix is the server's own");
  }
  return {};
}

bool has_wildcard(std::string_view subject) {
  return subject.find_first_of("*>") != std::string_view::npos &&
         std::ranges::any_of(tokens_of(subject),
                             [](auto part) { return part == "*" || part == ">"; });
}

bool covers(std::string_view filter, std::string_view subject) {
  const auto wanted = tokens_of(filter);
  const auto given = tokens_of(subject);
  for (std::size_t i = 0; i < std::min(wanted.size(), given.size()); ++i) {
    if (wanted[i] == ">") return true;
    if (wanted[i] == "*" ? given[i] == ">" : wanted[i] != given[i]) return false;
  }
  return wanted.size() == given.size();
}

bool is_name(std::string_view text) {
  return text.size() <= 255 && text.find_first_of(".*>/\\") == std::string_view::npos &&
         std::ranges::none_of(text, is_blank);
}

std::string digest(std::string_view text) {
  std::uint64_t hash = 0xcbf29ce484222325;  // FNV-1a
  for (const char c : text) hash = (hash ^ static_cast<unsigned char>(c)) * 0x100000001b3;
  return fmt::format("{:012x}", (hash ^ (hash >> 48U)) & 0xffffffffffffU);
}

std::string derive_name(std::string_view first, std::string_view second) {
  std::string name;
  for (const std::string_view part : {first, second}) {
    for (const char c : part.substr(0, 48)) name += is_alphanumeric(c) ? c : '-';
    if (!part.empty()) name += '_';
  }
  return name + digest(fmt::format("{} {}", first, second));
}

// Servers before 2.10 look for their headers anywhere in the block, values included.
bool fits_header(std::string_view value) {
  return !value.empty() && trim(value) == value && std::ranges::none_of(value, is_control) &&
         value.find(kServerPrefix) == std::string_view::npos;
}

Metadata headers_of(const Metadata& metadata) {
  Metadata headers;
  std::string odd;
  for (const auto& [key, value] : metadata) {
    if (fits_header_name(key) && fits_header(value)) {
      headers.emplace(key, value);
      continue;
    }
    if (!odd.empty()) odd += '&';
    append_escaped(odd, key);
    odd += '=';
    append_escaped(odd, value);
  }
  if (!odd.empty()) headers.emplace(kOddPairsHeader, std::move(odd));
  return headers;
}

Metadata metadata_of(Metadata headers) {
  std::erase_if(headers, [](const auto& pair) { return pair.first.starts_with(kServerPrefix); });
  const auto found = headers.find(kOddPairsHeader);
  if (found == headers.end()) return headers;
  const auto odd = headers.extract(found);
  for (const std::string_view pair : split_list(odd.mapped(), '&')) {
    const std::size_t equals = pair.find('=');
    if (equals == std::string_view::npos) continue;
    headers.emplace(percent_decoded(pair.substr(0, equals)),
                    percent_decoded(pair.substr(equals + 1)));
  }
  return headers;
}

// $JS.ACK.[domain.account.]stream.consumer.deliveries.sequence.serial.time.pending[...]
std::optional<Receipt> Receipt::parse(std::string_view ack_subject) {
  if (!ack_subject.starts_with("$JS.ACK.")) return std::nullopt;
  const auto tokens = tokens_of(ack_subject);
  if (tokens.size() != 9 && tokens.size() < 11) return std::nullopt;
  const auto number = [&](std::size_t index) {
    return parse_integer(tokens[index + (tokens.size() == 9 ? 4 : 6)]).value_or(0);
  };
  return Receipt{.position = {number(1), number(3)}, .deliveries = number(0), .serial = number(2)};
}

}  // namespace pillion::broker::jetstream
