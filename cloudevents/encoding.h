#pragma once

#include <string>
#include <string_view>

// The encodings in which editors, shells and frameworks on Windows write text.
namespace pillion {

inline constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

// By its byte order mark, or else by the zero half of its first character.
bool is_utf16(std::string_view bytes);

// `bytes` with no byte order mark; if they are UTF-16, as UTF-8 that is made in `room`. Nothing is
// guessed or repaired: malformed text gives text that stops being UTF-8 at the same place.
std::string_view from_any_unicode(std::string_view bytes, std::string& room);

}  // namespace pillion
