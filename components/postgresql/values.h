#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "components/base/duration.h"
#include "components/base/metadata.h"

struct pg_result;

// Values in PostgreSQL's binary form, so that bytes need no escaping in either direction.
namespace pillion::postgresql {

// A parameter; nothing is NULL.
using Value = std::optional<std::string>;

// The server allocates at most 1 GiB for a statement's parameters.
inline constexpr std::size_t kLargestMessage = std::size_t{256} << 20U;

Value bigint(std::int64_t number);
// What lies beyond a bigint matches no row, as the largest does not.
Value bigint(std::uint64_t number);
// In microseconds, rounded up.
Value bigint(Duration duration);
inline Value bigint(int number) { return bigint(std::int64_t{number}); }
template <class T>
Value bigint(const std::optional<T>& value) {
  return value ? bigint(*value) : std::nullopt;
}

inline Value boolean(bool value) { return std::string(1, value ? '\1' : '\0'); }

// A parameter of one dimension.
class Array {
 public:
  static Array of_bytea() { return Array(17); }
  static Array of_bigint() { return Array(20); }

  void add(std::optional<std::string_view> element);
  [[nodiscard]] std::size_t bytes() const { return bytes_.size(); }
  Value finish() &&;

 private:
  explicit Array(std::uint32_t element_oid);

  std::string bytes_;
  std::uint32_t size_ = 0;
};

// Keys and values in turn, each after its length in four bytes, since JSON cannot hold every byte.
std::string encode_metadata(const Metadata& metadata);
Metadata decode_metadata(std::string_view bytes);

// What a statement gave. A cell that is NULL, or not there, is nothing or empty.
class Rows {
 public:
  Rows() = default;
  explicit Rows(pg_result* owned) : result_(owned) {}

  [[nodiscard]] int size() const;
  [[nodiscard]] std::string_view bytes(int row, int column) const;
  [[nodiscard]] Value value(int row, int column) const;
  [[nodiscard]] std::optional<std::int64_t> integer(int row, int column) const;
  // From microseconds.
  [[nodiscard]] std::optional<Duration> duration(int row, int column) const;
  [[nodiscard]] WallTime time(int row, int column) const;

 private:
  struct Clear {
    void operator()(pg_result* result) const;
  };

  [[nodiscard]] bool has(int row, int column) const;

  std::unique_ptr<pg_result, Clear> result_;
};

}  // namespace pillion::postgresql
