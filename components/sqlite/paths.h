#pragma once

#include <cstdint>
#include <string>

#include "components/base/result.h"

namespace pillion::sqlite {

// "<what>: <the system's words for errno `number`>", retryable if the cause tends to pass.
Error file_error(const std::string& what, int number);

// Creates the file and the folders above it where they are missing, for this user alone. Gives
// an absolute path, which SQLite cannot take for a URI or ":memory:". Refuses the remains of a
// database that SQLite would take for a new one and overwrite.
Result<std::string> provide_file(const std::string& path);

// Makes the entries beside the file outlast a power cut. SQLite tries that too, but hides a
// failure.
Status sync_beside(const std::string& path);

bool has_log(const std::string& path);

// Whether the file ends within a page, and has no log that could complete it. SQLite would read
// the rest of that page as zeros.
bool is_cut_short(const std::string& path, std::int64_t page_size);

}  // namespace pillion::sqlite
