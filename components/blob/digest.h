#pragma once

#include <string>
#include <string_view>

namespace pillion::blob {

// 64 hex digits in lower case.
std::string sha256_hex(std::string_view bytes);

// 32 bytes.
std::string hmac_sha256(std::string_view key, std::string_view text);

std::string to_hex(std::string_view bytes);

}  // namespace pillion::blob
