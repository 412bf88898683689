#include "cloudevents/base64.h"

#include <array>
#include <cstdint>

namespace pillion::base64 {
namespace {

constexpr std::string_view kAlphabet =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
constexpr std::uint8_t kForeign = 0xFF;

constexpr auto kValues = [] {
  std::array<std::uint8_t, 256> values{};
  values.fill(kForeign);
  std::uint8_t next = 0;
  for (const char letter : kAlphabet) values[static_cast<unsigned char>(letter)] = next++;
  return values;
}();

}  // namespace

std::string encode(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4, '=');
  std::size_t at = 0;
  unsigned bits = 0;
  unsigned count = 0;
  for (const char byte : bytes) {
    bits = bits << 8U | static_cast<unsigned char>(byte);
    for (count += 8; count >= 6; count -= 6) text[at++] = kAlphabet[bits >> (count - 6) & 0x3FU];
  }
  if (count > 0) text[at] = kAlphabet[bits << (6 - count) & 0x3FU];
  return text;
}

std::optional<std::string> decode(std::string_view text) {
  text = text.substr(0, text.find_last_not_of("=\r\n") + 1);
  std::string bytes;
  bytes.reserve(text.size() / 4 * 3 + 2);
  unsigned bits = 0;
  unsigned count = 0;
  for (const char letter : text) {
    if (letter == '\r' || letter == '\n') continue;
    const std::uint8_t value = kValues[static_cast<unsigned char>(letter)];
    if (value == kForeign) return std::nullopt;
    bits = bits << 6U | value;
    count += 6;
    if (count >= 8) {
      count -= 8;
      bytes += static_cast<char>(bits >> count);
    }
  }
  if (count == 6) return std::nullopt;  // one letter alone spells no byte
  return bytes;
}

}  // namespace pillion::base64
