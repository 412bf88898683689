#include "components/broker/jetstream/protocol.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"

namespace pillion::broker::jetstream {
namespace {

constexpr std::string_view kLineEnd = "\r\n";
constexpr std::string_view kHeadersVersion = "NATS/1.0";
constexpr std::size_t kLongestLine = std::size_t{256} << 10U;  // an INFO lists the whole cluster
// A server takes messages of up to 64 MiB, and its API gives them back in base64.
constexpr std::int64_t kLargestMessage = std::int64_t{128} << 20U;

Error malformed() { return Error::unavailable("what it sends is not the NATS protocol"); }

std::string_view take_word(std::string_view& line) {
  const std::string_view word = line.substr(0, line.find_first_of(" \t"));
  line = trim(line.substr(word.size()));
  return word;
}

// MSG subject route [reply] size, or HMSG subject route [reply] size-of-headers size
Result<Frame> decode_message(std::string_view line, bool has_headers, std::string_view input,
                             std::size_t start) {
  std::array<std::string_view, 5> words;
  std::size_t count = 0;
  while (!line.empty() && count < words.size()) words.at(count++) = take_word(line);
  const std::size_t least = has_headers ? 4 : 3;
  if (!line.empty() || count < least || count > least + 1) return malformed();
  const std::int64_t route = parse_integer(words[1]).value_or(-1);
  const std::int64_t total = parse_integer(words.at(count - 1)).value_or(-1);
  const std::int64_t head = has_headers ? parse_integer(words.at(count - 2)).value_or(-1) : 0;
  if (route < 0 || head < 0 || total < head || total > kLargestMessage) return malformed();

  const std::size_t end = start + static_cast<std::size_t>(total);
  if (input.size() < end + kLineEnd.size()) return Frame();
  if (!input.substr(end).starts_with(kLineEnd)) return malformed();
  const std::string_view content = input.substr(start, end - start);
  const std::string_view headers = content.substr(0, static_cast<std::size_t>(head));
  return Frame{.type = Frame::Type::kMessage,
               .size = end + kLineEnd.size(),
               .route = static_cast<RouteId>(route),
               .packet = {.subject = std::string(words[0]),
                          .reply = std::string(count > least ? words[2] : ""),
                          .headers = decode_headers(headers),
                          .body = std::string(content.substr(headers.size()))}};
}

void append_number(std::string& out, std::size_t number) {
  const fmt::format_int digits(number);
  out.append(1, ' ').append(digits.data(), digits.size());
}

}  // namespace

Result<Frame> decode(std::string_view input) {
  const std::size_t end = input.substr(0, kLongestLine).find('\n');
  if (end == std::string_view::npos) {
    return input.size() < kLongestLine ? Result<Frame>(Frame()) : malformed();
  }
  std::string_view line = trim(input.substr(0, end));
  const std::string_view verb = take_word(line);
  const auto is = [verb](std::string_view known) { return equal_ignoring_case(verb, known); };
  if (is("MSG") || is("HMSG")) return decode_message(line, is("HMSG"), input, end + 1);
  using Type = Frame::Type;
  for (const auto& [name, type] : {std::pair("INFO", Type::kInfo), std::pair("PING", Type::kPing),
                                   std::pair("PONG", Type::kPong), std::pair("+OK", Type::kOk),
                                   std::pair("-ERR", Type::kError)}) {
    if (is(name)) return Frame{.type = type, .size = end + 1, .text = line};
  }
  return malformed();
}

// Of a repeated name, the first counts.
Metadata decode_headers(std::string_view block) {
  Metadata headers;
  for (bool first = true; !block.empty(); first = false) {
    std::string_view line = block.substr(0, block.find('\n'));
    block.remove_prefix(std::min(line.size() + 1, block.size()));
    if (first) {
      line = trim(line.substr(std::min(kHeadersVersion.size(), line.size())));
      if (!line.empty()) headers.emplace("Status", take_word(line));
    } else if (const std::size_t colon = line.find(':'); colon != std::string_view::npos) {
      headers.emplace(line.substr(0, colon), trim(line.substr(colon + 1)));
    }
  }
  return headers;
}

bool encode_publish(std::string& out, const Packet& packet, std::size_t largest) {
  constexpr std::string_view kColon = ": ";
  std::size_t head = packet.headers.empty() ? 0 : kHeadersVersion.size() + 2 * kLineEnd.size();
  for (const auto& [name, value] : packet.headers) {
    head += name.size() + kColon.size() + value.size() + kLineEnd.size();
  }
  if (head + packet.body.size() > largest) return false;

  out.append(head > 0 ? "HPUB " : "PUB ").append(packet.subject);
  if (!packet.reply.empty()) out.append(1, ' ').append(packet.reply);
  if (head > 0) append_number(out, head);
  append_number(out, head + packet.body.size());
  out += kLineEnd;
  if (head > 0) {
    out.append(kHeadersVersion).append(kLineEnd);
    for (const auto& [name, value] : packet.headers) {
      out.append(name).append(kColon).append(value).append(kLineEnd);
    }
    out += kLineEnd;
  }
  out.append(packet.body).append(kLineEnd);
  return true;
}

void encode_subscribe(std::string& out, RouteId route, std::string_view subject,
                      std::string_view queue_group) {
  out +=
      fmt::format("SUB {} {}{}{}\r\n", subject, queue_group, queue_group.empty() ? "" : " ", route);
}

void encode_unsubscribe(std::string& out, RouteId route) {
  out += fmt::format("UNSUB {}\r\n", route);
}

}  // namespace pillion::broker::jetstream
