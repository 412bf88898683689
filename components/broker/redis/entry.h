#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <string_view>

#include "components/broker/broker.h"
#include "components/redis/protocol.h"

// A message as a stream entry: the fields `data` and `metadata`, as daprd writes them.
namespace pillion::broker::redis {

using pillion::redis::Commands;
using pillion::redis::Reply;

struct EntryId {
  std::uint64_t time = 0;
  std::uint64_t sequence = 0;

  static EntryId parse(std::string_view text);
  [[nodiscard]] std::string text() const;
  // Ranges that leave out their start need Redis 6.2.
  [[nodiscard]] EntryId next() const;
  [[nodiscard]] WallTime added_at() const;

  auto operator<=>(const EntryId&) const = default;
};

struct Entry {
  EntryId id;
  Message message;
};

// What a publish lets Redis remove. Zero is off, and the length wins.
struct Trimming {
  std::int64_t length = 0;
  Duration age{};
  std::map<std::string, Duration> retained;  // topics with an age of their own, in place of both
};

// An XADD for each message.
Commands append_commands(std::span<const Message> messages, const Trimming& trimming);

// Moves an entry out of a reply. Any writer's entry is a message: without `data` its body is
// empty, and `metadata` that cannot be read is left out with a warning.
Entry take_entry(Reply& reply, const std::string& topic);

}  // namespace pillion::broker::redis
