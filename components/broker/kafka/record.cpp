#include "components/broker/kafka/record.h"

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <limits>

#include "components/base/text.h"

namespace pillion::broker::kafka {
namespace {

constexpr std::string_view kTombstone = "null";
constexpr std::size_t kLongestTopic = 249;

bool is_plain(char c) {
  const char lower = to_lower(c);
  return (lower >= 'a' && lower <= 'z') || (c >= '0' && c <= '9') || c == '.' || c == '_' ||
         c == '-';
}

std::string_view view(const void* data, std::size_t size) {
  return data == nullptr ? std::string_view()
                         : std::string_view(static_cast<const char*>(data), size);
}

const std::string* find(const Metadata& metadata, std::string_view key) {
  const auto found = metadata.find(key);
  return found == metadata.end() ? nullptr : &found->second;
}

}  // namespace

bool HeaderRules::exclude(const std::string& pattern) {
  excluded = std::make_shared<const RE2>(pattern, RE2::Quiet);
  return excluded->ok();
}

bool HeaderRules::pass(std::string_view name) const {
  return !excluded || !RE2::PartialMatch({name.data(), name.size()}, *excluded);
}

Result<Outgoing> Outgoing::of(const Message& message, const HeaderRules& rules) {
  const Metadata& metadata = message.metadata;
  if (const Status supported = check_supported(message.topic, metadata); !supported) {
    return supported.error();
  }
  Outgoing record;
  if (const std::string* text = find(metadata, "partitionNumber")) {
    const std::int64_t number = parse_integer(*text).value_or(-1);
    if (number < 0 || number > std::numeric_limits<std::int32_t>::max()) {
      return Error::invalid("partitionNumber must be the number of a partition, from 0");
    }
    record.partition = static_cast<std::int32_t>(number);
  }
  const std::string* key = find(metadata, "partitionKey");
  if (key == nullptr) key = find(metadata, "__key");
  if (key != nullptr) record.key = *key;
  if (message.body != kTombstone) record.value = message.body;

  for (const auto& [name, value] : metadata) {
    if (!rules.pass(name)) continue;
    if (!record.headers) record.headers.reset(lib().rd_kafka_headers_new(metadata.size()));
    lib().rd_kafka_header_add(record.headers.get(), name.data(), std::ssize(name), value.data(),
                              std::ssize(value));
  }
  return record;
}

Record Record::of(const rd_kafka_message_t& fetched, const HeaderRules& rules) {
  Record record{.partition = fetched.partition,
                .offset = fetched.offset,
                .timestamp = lib().rd_kafka_message_timestamp(&fetched, nullptr),
                .body = std::string(
                    fetched.payload == nullptr ? kTombstone : view(fetched.payload, fetched.len))};
  const auto add = [&](const char* name, std::string_view value) {
    record.metadata.emplace_back(name, rules.escape ? query_escape(value) : std::string(value));
  };
  if (fetched.key != nullptr) add("__key", view(fetched.key, fetched.key_len));

  rd_kafka_headers_t* headers = nullptr;
  if (lib().rd_kafka_message_headers(&fetched, &headers) != RD_KAFKA_RESP_ERR_NO_ERROR) {
    return record;
  }
  const char* name = nullptr;
  const void* value = nullptr;
  std::size_t size = 0;
  for (std::size_t i = 0; lib().rd_kafka_header_get_all(headers, i, &name, &value, &size) ==
                          RD_KAFKA_RESP_ERR_NO_ERROR;
       ++i) {
    if (rules.pass(name)) add(name, view(value, size));
  }
  return record;
}

Delivery Record::delivery(DeliveryId id, const std::string& topic) const {
  Delivery made{.id = id,
                .message = {.topic = topic, .body = body},
                .identity = fmt::format("{}-{}", partition, offset)};
  if (timestamp >= 0) made.published_at = WallTime(std::chrono::milliseconds(timestamp));
  Metadata& all = made.message.metadata;
  all.emplace("__offset", std::to_string(offset));
  all.emplace("__partition", std::to_string(partition));
  all.emplace("__timestamp", std::to_string(timestamp));
  all.emplace("__topic", topic);
  for (const auto& [name, value] : metadata) all.insert_or_assign(name, value);
  return made;
}

Status check_supported(std::string_view topic, const Metadata& metadata) {
  if (topic.empty() || topic.size() > kLongestTopic || topic == "." || topic == ".." ||
      !std::ranges::all_of(topic, is_plain)) {
    return Error::invalid(fmt::format(
        "a Kafka topic is named with 1 to {} letters, digits, '.', '_' and '-'", kLongestTopic));
  }
  for (const auto& [name, value] : metadata) {
    if (equal_ignoring_case(name, "valueSchemaType") && !equal_ignoring_case(value, "none")) {
      return Error::invalid("valueSchemaType is not supported: pillion has no schema registry");
    }
  }
  return {};
}

std::string query_escape(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    if (is_plain(c) || c == '~') {
      escaped += c;
    } else {
      escaped += c == ' ' ? "+" : fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return escaped;
}

}  // namespace pillion::broker::kafka
