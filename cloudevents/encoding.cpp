#include "cloudevents/encoding.h"

#include "cloudevents/utf8.h"

namespace pillion {
namespace {

std::string from_utf16(std::string_view bytes) {
  constexpr char kNeverUtf8 = '\xFF';
  const bool big_endian = bytes[0] == '\xFE' || bytes[0] == '\0';
  const auto take = [&]() -> char32_t {
    const char32_t first = static_cast<unsigned char>(bytes[0]);
    const char32_t second = static_cast<unsigned char>(bytes[1]);
    bytes.remove_prefix(2);
    return big_endian ? first << 8 | second : second << 8 | first;
  };
  std::string text;
  while (bytes.size() >= 2) {
    char32_t code = take();
    if (code >= 0xD800 && code < 0xE000) {
      const char32_t low = code < 0xDC00 && bytes.size() >= 2 ? take() : 0;
      if (low < 0xDC00 || low >= 0xE000) return text + kNeverUtf8;
      code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
    }
    append_utf8(text, code);
  }
  if (!bytes.empty()) text += kNeverUtf8;
  return text;
}

}  // namespace

bool is_utf16(std::string_view bytes) {
  return bytes.starts_with("\xFE\xFF") || bytes.starts_with("\xFF\xFE") ||
         (bytes.size() >= 2 && (bytes[0] == '\0' || bytes[1] == '\0'));
}

std::string_view from_any_unicode(std::string_view bytes, std::string& room) {
  if (is_utf16(bytes)) bytes = room = from_utf16(bytes);
  if (bytes.starts_with(kByteOrderMark)) bytes.remove_prefix(kByteOrderMark.size());
  return bytes;
}

}  // namespace pillion
