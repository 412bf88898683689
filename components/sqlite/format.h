#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "components/base/metadata.h"
#include "components/sqlite/file.h"

// What pillion keeps in an SQLite file. The broker and the ledger have one format, so that either
// can use the other's file.
namespace pillion::sqlite {

extern const Format kFormat;

// Under SQLite's limit for a row, whose breach would fail the whole transaction.
inline constexpr std::size_t kLargestRow = std::size_t{512} << 20;

std::string encode_metadata(const Metadata& metadata);
// Malformed bytes fail the connection.
Metadata decode_metadata(Connection& sql, std::string_view bytes);

}  // namespace pillion::sqlite
