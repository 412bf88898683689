#pragma once

#include <amqp.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/result.h"
#include "components/base/shared_library.h"

// AMQP 0-9-1 frames as bytes. rabbitmq-c's own sockets block, so we use only its codec.
namespace pillion::broker::rabbitmq {

struct Library {
  SharedLibrary library{"librabbitmq.so.4", "librabbitmq4"};
  PILLION_IMPORT(amqp_decode_method);
  PILLION_IMPORT(amqp_decode_properties);
  PILLION_IMPORT(amqp_default_connection_info);
  PILLION_IMPORT(amqp_encode_method);
  PILLION_IMPORT(amqp_encode_properties);
  PILLION_IMPORT(amqp_parse_url);
  PILLION_IMPORT(empty_amqp_pool);
  PILLION_IMPORT(init_amqp_pool);
  PILLION_IMPORT(recycle_amqp_pool);
};

// Loads it at the first call.
const Library& amqp();

// The most bytes in a name, a routing key or a property.
inline constexpr std::size_t kLongestName = 255;
// RabbitMQ's default, and the most that we ask for.
inline constexpr std::uint32_t kLargestFrame = 131072;

// The library's structures are views: what they point to must outlive them.
inline amqp_bytes_t bytes(std::string_view text) {
  return {text.size(), const_cast<char*>(text.data())};
}
inline std::string_view view(amqp_bytes_t bytes) {
  return {static_cast<const char*>(bytes.bytes), bytes.len};
}
inline std::span<const amqp_table_entry_t> entries(const amqp_table_t& table) {
  return {table.entries, static_cast<std::size_t>(table.num_entries)};
}

// A field table of views. Requires: no key is longer than kLongestName.
class Table {
 public:
  void add_text(std::string_view key, std::string_view text) {
    add(key, AMQP_FIELD_KIND_UTF8).bytes = bytes(text);
  }
  void add_number(std::string_view key, std::int64_t number) {
    add(key, AMQP_FIELD_KIND_I64).i64 = number;
  }
  void add_true(std::string_view key) { add(key, AMQP_FIELD_KIND_BOOLEAN).boolean = 1; }
  void add_table(std::string_view key, Table& table) {
    add(key, AMQP_FIELD_KIND_TABLE).table = table.native();
  }

  amqp_table_t native() { return {static_cast<int>(entries_.size()), entries_.data()}; }

 private:
  decltype(amqp_field_value_t::value)& add(std::string_view key, std::uint8_t kind) {
    entries_.push_back({bytes(key), {.kind = kind}});
    return entries_.back().value.value;
  }

  std::vector<amqp_table_entry_t> entries_;
};

struct Frame {
  std::uint8_t type = 0;
  std::uint16_t channel = 0;
  std::string_view payload;
  std::size_t size = 0;  // on the wire
};

// The first frame of `input`; nothing until all of it is there.
Result<std::optional<Frame>> split_frame(std::string_view input);

void append_frame(std::string& out, std::uint8_t type, std::uint16_t channel,
                  std::string_view payload);

// One of the AMQP_*_METHOD numbers, with the amqp_*_t that belongs to it.
struct Method {
  amqp_method_number_t id = 0;
  const void* fields = nullptr;

  template <class Fields>
  [[nodiscard]] const Fields& as() const {
    return *static_cast<const Fields*>(fields);
  }
};

struct ContentHeader {
  std::uint64_t body_size = 0;
  const amqp_basic_properties_t* properties = nullptr;  // null if they cannot be read
};

// What is decoded lasts until the next decoding, and no longer than its payload.
class Codec {
 public:
  Codec();
  Codec(const Codec&) = delete;
  Codec& operator=(const Codec&) = delete;
  ~Codec();

  void limit_frames(std::uint32_t size) { frame_size_ = size; }

  // Each gives false, and appends nothing, if a field is too long.
  bool append_method(std::string& out, std::uint16_t channel, Method method);
  bool append_message(std::string& out, std::uint16_t channel, const amqp_basic_publish_t& publish,
                      const amqp_basic_properties_t& properties, std::string_view body);

  std::optional<Method> decode_method(std::string_view payload);
  std::optional<ContentHeader> decode_header(std::string_view payload);

 private:
  using Scratch = std::array<char, kLargestFrame>;

  [[nodiscard]] std::size_t largest_payload() const;

  std::uint32_t frame_size_ = kLargestFrame;
  std::unique_ptr<Scratch> scratch_ = std::make_unique_for_overwrite<Scratch>();
  amqp_pool_t pool_{};
};

}  // namespace pillion::broker::rabbitmq
