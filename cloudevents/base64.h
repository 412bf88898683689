#pragma once

#include <optional>
#include <string>
#include <string_view>

// The standard alphabet of RFC 4648.
namespace pillion::base64 {

// With padding.
std::string encode(std::string_view bytes);

// Padding is optional and line breaks are skipped; anything else that is foreign gives nothing.
std::optional<std::string> decode(std::string_view text);

}  // namespace pillion::base64
