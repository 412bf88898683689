#include "sidecar/telemetry/trace_context.h"

#include <fmt/core.h>

#include <algorithm>
#include <span>

#include "components/base/text.h"
#include "sidecar/net/byte_set.h"

namespace pillion::telemetry {
namespace {

constexpr std::string_view kHex = "0123456789abcdef";

// Where the parts of "00-<trace>-<span>-<flags>" start.
constexpr std::size_t kTraceAt = 3;
constexpr std::size_t kSpanAt = 36;
constexpr std::size_t kFlagsAt = 53;
constexpr std::size_t kTraceparentSize = 55;

// The same for the binary form, where each part follows a byte that holds its number.
constexpr std::size_t kBinaryTraceAt = 2;
constexpr std::size_t kBinarySpanAt = 19;
constexpr std::size_t kBinaryFlagsAt = 28;

constexpr int hex_value(char c) {
  if (c >= '0' && c <= '9') return c - '0';
  return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

// Requires: `text` has two characters for each of `bytes`.
bool read_hex(std::string_view text, std::span<std::uint8_t> bytes) {
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    const int high = hex_value(text[2 * i]);
    const int low = hex_value(text[2 * i + 1]);
    if (high < 0 || low < 0) return false;
    bytes[i] = static_cast<std::uint8_t>(high * 16 + low);
  }
  return true;
}

void write_hex(std::span<const std::uint8_t> bytes, char* out) {
  for (const std::uint8_t byte : bytes) {
    *out++ = kHex[byte / 16];
    *out++ = kHex[byte % 16];
  }
}

std::string_view trim_blanks(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

// Whether `accepts` every item of a list, empty ones included.
template <class Predicate>
bool all_items(std::string_view list, char separator, Predicate accepts) {
  while (true) {
    const std::size_t end = list.find(separator);
    if (!accepts(trim_blanks(list.substr(0, end)))) return false;
    if (end == std::string_view::npos) return true;
    list.remove_prefix(end + 1);
  }
}

bool is_tracestate_member(std::string_view member) {
  constexpr std::size_t kLongest = 256;
  const std::size_t equals = member.find('=');
  if (equals == std::string_view::npos) return false;
  const std::string_view key = member.substr(0, equals);
  const std::string_view value = member.substr(equals + 1);
  const auto starts_key = [](char c) { return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9'); };
  const auto in_key = [&](char c) {
    return starts_key(c) || std::string_view("_-*/@").find(c) != std::string_view::npos;
  };
  const auto in_value = [](char c) { return c >= ' ' && c <= '~' && c != '='; };
  return !key.empty() && key.size() <= kLongest && starts_key(key.front()) &&
         std::ranges::all_of(key, in_key) && !value.empty() && value.size() <= kLongest &&
         std::ranges::all_of(value, in_value);
}

bool is_baggage_value(std::string_view value) {
  static constexpr auto kOctets = net::ByteSet::alphanumerics_and("!#$%&'()*+-./:<=>?@[]^_`{|}~");
  for (std::size_t at = value.find('%'); at != std::string_view::npos;
       at = value.find('%', at + 1)) {
    if (at + 2 >= value.size() || hex_value(to_lower(value[at + 1])) < 0 ||
        hex_value(to_lower(value[at + 2])) < 0) {
      return false;
    }
  }
  return kOctets.has_all(value);
}

// "key=value" or "key".
bool is_baggage_pair(std::string_view pair) {
  static constexpr auto kToken = net::ByteSet::alphanumerics_and("!#$%&'*+-.^_`|~");
  const std::size_t equals = pair.find('=');
  const std::string_view key = trim_blanks(pair.substr(0, equals));
  if (key.empty() || !kToken.has_all(key)) return false;
  return equals == std::string_view::npos || is_baggage_value(trim_blanks(pair.substr(equals + 1)));
}

// "key=value", then any number of properties, each after a ';'.
bool is_baggage_member(std::string_view member) {
  const auto is_part = [](std::string_view part) { return part.empty() || is_baggage_pair(part); };
  return member.find('=') < member.find(';') && all_items(member, ';', is_part);
}

}  // namespace

bool TraceContext::valid() const {
  return trace_id != decltype(trace_id){} && span_id != decltype(span_id){};
}

Traceparent::Traceparent(const TraceContext& context) : size_(kTraceparentSize) {
  text_.fill('-');
  text_[0] = text_[1] = '0';
  write_hex(context.trace_id, &text_[kTraceAt]);
  write_hex(context.span_id, &text_[kSpanAt]);
  write_hex({&context.flags, 1}, &text_[kFlagsAt]);
}

std::optional<TraceContext> parse_traceparent(std::string_view text) {
  std::uint8_t version = 0;
  if (text.size() < kTraceparentSize || !read_hex(text, {&version, 1}) || version == 0xFF) {
    return std::nullopt;
  }
  // Only a later version may add parts.
  if (text.size() > kTraceparentSize && (version == 0 || text[kTraceparentSize] != '-')) {
    return std::nullopt;
  }
  TraceContext context;
  const auto read = [text](std::size_t at, std::span<std::uint8_t> bytes) {
    return text[at - 1] == '-' && read_hex(text.substr(at), bytes);
  };
  if (read(kTraceAt, context.trace_id) && read(kSpanAt, context.span_id) &&
      read(kFlagsAt, {&context.flags, 1}) && context.valid()) {
    return context;
  }
  return std::nullopt;
}

std::optional<TraceContext> parse_grpc_trace_bin(std::string_view bytes) {
  const auto has = [bytes](char number, std::size_t at, std::size_t size) {
    return bytes.size() >= at + size && bytes[at - 1] == number;
  };
  TraceContext context;
  if (!has(0, kBinaryTraceAt, context.trace_id.size()) ||
      !has(1, kBinarySpanAt, context.span_id.size()) || bytes[0] != 0) {
    return std::nullopt;
  }
  std::copy_n(&bytes[kBinaryTraceAt], context.trace_id.size(), context.trace_id.begin());
  std::copy_n(&bytes[kBinarySpanAt], context.span_id.size(), context.span_id.begin());
  if (has(2, kBinaryFlagsAt, 1)) context.flags = static_cast<std::uint8_t>(bytes[kBinaryFlagsAt]);
  return context.valid() ? std::optional(context) : std::nullopt;
}

std::string format_grpc_trace_bin(const TraceContext& context) {
  std::string bytes(kBinaryFlagsAt + 1, '\0');
  std::ranges::copy(context.trace_id, &bytes[kBinaryTraceAt]);
  bytes[kBinarySpanAt - 1] = 1;
  std::ranges::copy(context.span_id, &bytes[kBinarySpanAt]);
  bytes[kBinaryFlagsAt - 1] = 2;
  bytes[kBinaryFlagsAt] = static_cast<char>(context.flags);
  return bytes;
}

bool is_tracestate(std::string_view text) {
  constexpr int kMostMembers = 32;
  int members = 0;
  const auto is_member = [&members](std::string_view member) {
    return ++members <= kMostMembers && (member.empty() || is_tracestate_member(member));
  };
  return all_items(text, ',', is_member);
}

Status check_baggage(std::string_view text) {
  constexpr std::size_t kLongest = 8192;
  if (text.size() > kLongest) {
    return Error::invalid(fmt::format("invalid baggage header: it exceeds {} bytes", kLongest));
  }
  int members = 0;
  const auto is_member = [&members](std::string_view member) {
    ++members;
    return is_baggage_member(member);
  };
  if (text.empty() || all_items(text, ',', is_member)) return {};
  return Error::invalid(fmt::format("invalid baggage header: member {} is malformed", members));
}

}  // namespace pillion::telemetry
