#include "components/postgresql/values.h"

#include <algorithm>
#include <limits>

#include "components/postgresql/library.h"

namespace pillion::postgresql {
namespace {

constexpr std::size_t kWord = 4;
constexpr std::size_t kArraySizeAt = 3 * kWord;

std::string big_endian(std::uint64_t number, std::size_t width) {
  std::string bytes(width, '\0');
  for (; width > 0; number >>= 8U) bytes[--width] = static_cast<char>(number & 0xffU);
  return bytes;
}

std::uint64_t from_big_endian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (const char byte : bytes) number = number << 8U | static_cast<unsigned char>(byte);
  return number;
}

void put_field(std::string& out, std::string_view field) {
  out += big_endian(field.size(), kWord);
  out += field;
}

std::string_view take(std::string_view& in, std::size_t most) {
  const std::string_view front = in.substr(0, most);
  in.remove_prefix(front.size());
  return front;
}

std::string_view take_field(std::string_view& in) {
  return take(in, from_big_endian(take(in, kWord)));
}

}  // namespace

Value bigint(std::int64_t number) { return big_endian(static_cast<std::uint64_t>(number), 8); }

Value bigint(std::uint64_t number) {
  return big_endian(std::min<std::uint64_t>(number, std::numeric_limits<std::int64_t>::max()), 8);
}

Value bigint(Duration duration) { return bigint(duration / 1us + (duration % 1us > 0ns ? 1 : 0)); }

Array::Array(std::uint32_t element_oid) {
  // Dimensions, flags, the elements' type, their number, and the first index.
  for (const std::uint32_t word : {1U, 0U, element_oid, 0U, 1U}) bytes_ += big_endian(word, kWord);
}

void Array::add(std::optional<std::string_view> element) {
  ++size_;
  if (element) {
    put_field(bytes_, *element);
  } else {
    bytes_.append(kWord, '\xff');
  }
}

Value Array::finish() && {
  bytes_.replace(kArraySizeAt, kWord, big_endian(size_, kWord));
  return std::move(bytes_);
}

std::string encode_metadata(const Metadata& metadata) {
  std::string bytes;
  for (const auto& [key, value] : metadata) {
    put_field(bytes, key);
    put_field(bytes, value);
  }
  return bytes;
}

Metadata decode_metadata(std::string_view bytes) {
  Metadata metadata;
  while (!bytes.empty()) {
    const std::string_view key = take_field(bytes);
    metadata.emplace(key, take_field(bytes));
  }
  return metadata;
}

void Rows::Clear::operator()(pg_result* result) const { pq().PQclear(result); }

int Rows::size() const { return pq().PQntuples(result_.get()); }

bool Rows::has(int row, int column) const {
  return row >= 0 && row < size() && pq().PQgetisnull(result_.get(), row, column) == 0;
}

std::string_view Rows::bytes(int row, int column) const {
  if (!has(row, column)) return {};
  return {pq().PQgetvalue(result_.get(), row, column),
          static_cast<std::size_t>(pq().PQgetlength(result_.get(), row, column))};
}

Value Rows::value(int row, int column) const {
  if (!has(row, column)) return std::nullopt;
  return std::string(bytes(row, column));
}

std::optional<std::int64_t> Rows::integer(int row, int column) const {
  if (!has(row, column)) return std::nullopt;
  return static_cast<std::int64_t>(from_big_endian(bytes(row, column)));
}

std::optional<Duration> Rows::duration(int row, int column) const {
  const std::optional<std::int64_t> micros = integer(row, column);
  if (!micros) return std::nullopt;
  return std::min(*micros, Duration::max() / 1us) * 1us;
}

WallTime Rows::time(int row, int column) const {
  return WallTime(integer(row, column).value_or(0) / 1000 * 1ms);
}

}  // namespace pillion::postgresql
