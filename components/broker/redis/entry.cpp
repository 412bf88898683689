#include "components/broker/redis/entry.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <utility>

#include "cloudevents/json.h"
#include "cloudevents/json_writer.h"
#include "components/base/log.h"

namespace pillion::broker::redis {
namespace {

constexpr std::string_view kData = "data";
constexpr std::string_view kMetadata = "metadata";

// Keeps the string members of a JSON object; false if there was anything else.
bool read_metadata(std::string_view text, Metadata& metadata) {
  const json::Parsed parsed = json::parse(text);
  bool clean = parsed && (parsed.value.is(json::Type::kObject) || parsed.value.text() == "null");
  for (const json::Member& member : parsed.value.members()) {
    if (member.value.is(json::Type::kString)) {
      metadata.insert_or_assign(member.name.string(), member.value.string());
    } else {
      clean = false;
    }
  }
  return clean;
}

EntryId oldest_kept(Duration age) {
  const std::int64_t time = (std::chrono::system_clock::now().time_since_epoch() - age) / 1ms;
  return {static_cast<std::uint64_t>(std::max<std::int64_t>(time, 0)), 1};
}

}  // namespace

EntryId EntryId::parse(std::string_view text) {
  EntryId id;
  const char* dash = std::from_chars(text.begin(), text.end(), id.time).ptr;
  if (dash != text.end()) std::from_chars(dash + 1, text.end(), id.sequence);
  return id;
}

std::string EntryId::text() const {
  constexpr int kDigits = 20;
  std::array<char, 2 * kDigits + 1> buffer{};
  char* end = std::to_chars(buffer.data(), buffer.data() + kDigits, time).ptr;
  *end++ = '-';
  return {buffer.data(), std::to_chars(end, end + kDigits, sequence).ptr};
}

EntryId EntryId::next() const {
  return sequence == UINT64_MAX ? EntryId{time + 1, 0} : EntryId{time, sequence + 1};
}

// Another writer may have chosen any id, and a time must still fit a Duration.
WallTime EntryId::added_at() const {
  return WallTime(std::chrono::milliseconds(std::min<std::uint64_t>(time, Duration::max() / 1ms)));
}

Commands append_commands(std::span<const Message> messages, const Trimming& trimming) {
  constexpr std::size_t kUsualOverhead = 256;
  std::size_t bytes = 0;
  for (const Message& message : messages) bytes += message.body.size() + kUsualOverhead;
  Commands commands;
  commands.reserve(bytes);

  std::string metadata;
  for (const Message& message : messages) {
    metadata.clear();
    json::Writer(metadata).object(message.metadata);
    const auto add = [&](const auto&... trim) {
      commands.add("XADD", message.topic, trim..., "*", kData, message.body, kMetadata, metadata);
    };
    if (const auto own = trimming.retained.find(message.topic); own != trimming.retained.end()) {
      add("MINID", "~", oldest_kept(own->second).text());
    } else if (trimming.length > 0) {
      add("MAXLEN", "~", trimming.length);
    } else if (trimming.age > 0s) {
      add("MINID", "~", oldest_kept(trimming.age).text());
    } else {
      add();
    }
  }
  return commands;
}

Entry take_entry(Reply& reply, const std::string& topic) {
  Entry entry{.id = EntryId::parse(reply[0].text), .message = {.topic = topic}};
  if (reply.items.size() < 2) return entry;
  std::vector<Reply>& fields = reply.items[1].items;
  for (std::size_t i = 0; i + 1 < fields.size(); i += 2) {
    std::string& value = fields[i + 1].text;
    if (fields[i].text == kData) {
      entry.message.body = std::move(value);
    } else if (fields[i].text == kMetadata && !read_metadata(value, entry.message.metadata)) {
      log::warn("the metadata of entry {} in Redis stream {} is not a JSON object of strings",
                entry.id.text(), topic);
    }
  }
  return entry;
}

}  // namespace pillion::broker::redis
