#pragma once

#include <array>
#include <chrono>
#include <concepts>
#include <cstdint>
#include <span>
#include <string_view>
#include <variant>

#include "cloudevents/json.h"
#include "components/base/duration.h"

namespace pillion::cel {

// Each indexes its name in kTypeNames.
enum class Type : std::uint8_t {
  kNull,
  kBool,
  kInt,
  kUint,
  kDouble,
  kString,
  kBytes,
  kList,
  kMap,
  kTimestamp,
  kDuration,
  kType,
};

inline constexpr std::array<std::string_view, 12> kTypeNames{"null_type",
                                                             "bool",
                                                             "int",
                                                             "uint",
                                                             "double",
                                                             "string",
                                                             "bytes",
                                                             "list",
                                                             "map",
                                                             "google.protobuf.Timestamp",
                                                             "google.protobuf.Duration",
                                                             "type"};

class Value;
struct Entry;

using Int = std::int64_t;
using Uint = std::uint64_t;
using String = std::string_view;  // always UTF-8

constexpr Int count_characters(String text) {
  Int count = 0;
  for (const char c : text) count += (c & 0xC0) != 0x80 ? 1 : 0;
  return count;
}

struct Null {};

struct Bytes {
  std::string_view data;
};

struct List {
  const Value* first = nullptr;
  std::size_t size = 0;
};

// Sorted by key, and no key is repeated.
struct Map {
  const Entry* first = nullptr;
  std::size_t size = 0;
};

// An array and an object of the input, not read yet.
struct JsonList {
  json::Value json;
};
struct JsonMap {
  json::Value json;
};

// An instant in the years 1 to 9999, and the offset from UTC that it was written with.
struct Time {
  std::chrono::sys_seconds seconds;
  std::int32_t nanoseconds = 0;
  std::int32_t offset_minutes = 0;
};

// In CEL an error is a value, which `&&`, `||`, all() and exists() may discard.
struct Failure {
  std::string_view message;
  std::size_t offset = 0;  // in the source
};

template <class T, class Variant>
inline constexpr bool kIsAlternative = false;
template <class T, class... Types>
inline constexpr bool kIsAlternative<T, std::variant<Types...>> = (std::same_as<T, Types> || ...);

// A view, cheap to copy, of memory that the program, the input or the Context owns.
class Value {
  using State = std::variant<Null, bool, Int, Uint, double, String, Bytes, List, Map, Time,
                             Duration, Type, JsonList, JsonMap, Failure>;

 public:
  Value() = default;

  // Takes only the exact types above, so that no view of a temporary string gets in.
  template <class T>
    requires kIsAlternative<T, State>
  Value(T value) : state_(std::in_place_type<T>, value) {}

  template <class T>
  [[nodiscard]] const T* as() const {
    return std::get_if<T>(&state_);
  }

  [[nodiscard]] bool failed() const { return as<Failure>() != nullptr; }

  // Requires: !failed().
  [[nodiscard]] Type type() const {
    if (as<JsonList>()) return Type::kList;
    if (as<JsonMap>()) return Type::kMap;
    return static_cast<Type>(state_.index());  // State begins in the order of Type
  }
  [[nodiscard]] std::string_view type_name() const {
    return kTypeNames.at(static_cast<std::size_t>(type()));
  }

 private:
  State state_;
};

struct Entry {
  Value key;
  Value value;
};

class Context;

// An operator or function. It gets as many arguments as it was declared with, a receiver first,
// and none has failed.
using Arguments = std::span<const Value>;
using Function = Value (*)(Context& context, Arguments arguments);

}  // namespace pillion::cel
