#include "sidecar/net/headers.h"

#include <algorithm>
#include <array>

#include "cloudevents/ascii.h"
#include "cloudevents/base64.h"
#include "sidecar/net/byte_set.h"

namespace pillion::net {
namespace {

using namespace std::string_view_literals;

constexpr ByteSet kToken = ByteSet::alphanumerics_and("!#$%&'*+-.^_`|~");
constexpr ByteSet kGrpcName = ByteSet::alphanumerics_and("-_.");

constexpr std::array kTransportNames = {
    "connection"sv,     "content-length"sv,    "expect"sv,     "host"sv,
    "http2-settings"sv, "proxy-connection"sv,  "keep-alive"sv, "trailer"sv,
    "upgrade"sv,        "transfer-encoding"sv, "te"sv};
constexpr std::array kGrpcTransportNames = {
    "content-type"sv,      "grpc-accept-encoding"sv, "grpc-encoding"sv,           "grpc-message"sv,
    "grpc-message-type"sv, "grpc-status"sv,          "grpc-status-details-bin"sv, "grpc-timeout"sv};

constexpr std::string_view kSeparator = ": ";
constexpr std::string_view kLineEnd = "\r\n";

// Room for the fields of a usual message, taken in one allocation.
constexpr std::size_t kFirstCapacity = 256;

bool is_among(std::string_view name, const auto& names) {
  return std::ranges::any_of(names, [name](auto known) { return ascii::matches(name, known); });
}

bool is_blank(char c) { return c == ' ' || c == '\t'; }
bool is_padded(std::string_view text) {
  return !text.empty() && (is_blank(text.front()) || is_blank(text.back()));
}
bool is_printable(char c) { return c >= ' ' && c <= '~'; }

}  // namespace

bool is_header_name(std::string_view name) {
  return !name.empty() && kToken.has_all(name) && !is_among(name, kTransportNames);
}

bool is_header_value(std::string_view value) {
  const auto is_control = [](auto c) { return ((c < ' ') & (c != '\t')) | (c == 0x7F); };
  return !is_padded(value) && ascii::find(value, 0, is_control) == value.size();
}

bool is_grpc_name(std::string_view name) {
  return is_header_name(name) && kGrpcName.has_all(name) && !is_among(name, kGrpcTransportNames);
}

bool is_grpc_value(std::string_view value) {
  return !is_padded(value) && std::ranges::all_of(value, is_printable);
}

std::string percent_encode(std::string_view text) {
  std::string encoded;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const bool at_end = i == 0 || i + 1 == text.size();
    if (!is_printable(text[i]) || text[i] == '%' || (text[i] == ' ' && at_end)) {
      append_escaped(encoded, text[i]);
    } else {
      encoded += text[i];
    }
  }
  return encoded;
}

Headers::Iterator::Iterator(std::string_view lines) : lines_(lines) {
  if (lines.empty()) return;
  field_.name = lines.substr(0, lines.find(':'));
  lines.remove_prefix(field_.name.size() + kSeparator.size());
  field_.value = lines.substr(0, lines.find('\r'));
}

Headers::Iterator& Headers::Iterator::operator++() {
  return *this = Iterator(lines_.substr(field_.name.size() + kSeparator.size() +
                                        field_.value.size() + kLineEnd.size()));
}

bool Headers::add(std::string_view name, std::string_view value) {
  if (!is_header_name(name) || !is_header_value(value)) return false;
  const std::size_t size =
      lines_.size() + name.size() + kSeparator.size() + value.size() + kLineEnd.size();
  std::string outgrown;  // `name` or `value` may point into it
  if (size > lines_.capacity()) {
    outgrown.reserve(std::max(2 * size, kFirstCapacity));
    outgrown += lines_;
    outgrown.swap(lines_);
  }
  lines_.append(name).append(kSeparator).append(value).append(kLineEnd);
  return true;
}

void Headers::remove(std::string_view name) {
  if (!find(name)) return;
  Headers kept;
  for (const Field& field : *this) {
    if (!ascii::matches(field.name, name)) kept.add(field.name, field.value);
  }
  *this = std::move(kept);
}

std::optional<std::string_view> Headers::find(std::string_view name) const {
  for (const Field& field : *this) {
    if (ascii::matches(field.name, name)) return field.value;
  }
  return std::nullopt;
}

bool Headers::add_binary(std::string_view name, std::string_view bytes) {
  std::string text = base64::encode(bytes);
  text.erase(text.find_last_not_of('=') + 1);  // gRPC asks senders not to pad
  return add(name, text);
}

std::optional<std::string> Headers::find_binary(std::string_view name) const {
  const std::optional<std::string_view> text = find(name);
  return text ? base64::decode(*text) : std::nullopt;
}

}  // namespace pillion::net
