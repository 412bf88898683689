#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "components/base/result.h"

namespace pillion::config {

inline constexpr std::size_t kMaxFileSize = 4 << 20;

// A file that a person wrote, as UTF-8 with "\n" for line ends and no byte order mark. It may be
// in UTF-8 or in UTF-16 of either byte order. An error names the file.
Result<std::string> read_text_file(const std::string& path);

// The same for a path that comes from metadata, and so may be a misplaced secret: an error calls it
// `name` unless it has proved to be a file.
Result<std::string> read_text_file(const std::string& path, const std::string& name);

// "name:line" for the byte at `offset` of `text`.
std::string origin_at(std::string_view name, std::string_view text, std::size_t offset);

}  // namespace pillion::config
