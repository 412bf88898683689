#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "components/broker/broker.h"
#include "components/broker/kafka/library.h"

namespace re2 {
class RE2;
}

// daprd's layout: how a message becomes a Kafka record, and a record a message.
namespace pillion::broker::kafka {

struct HeaderRules {
  bool escape = false;                       // received keys and header values
  std::shared_ptr<const re2::RE2> excluded;  // names that travel in neither direction

  // False if `pattern` is no regular expression.
  bool exclude(const std::string& pattern);
  [[nodiscard]] bool pass(std::string_view name) const;
};

// A record to send. It refers to its Message.
struct Outgoing {
  static Result<Outgoing> of(const Message& message, const HeaderRules& rules);

  std::int32_t partition = RD_KAFKA_PARTITION_UA;
  std::string_view key;    // with null data if there is none
  std::string_view value;  // with null data for a tombstone
  Owned<rd_kafka_headers_t> headers;
};

// A copy of a fetched record. The library's own would pin the whole of its fetch in memory.
struct Record {
  static Record of(const rd_kafka_message_t& fetched, const HeaderRules& rules);

  [[nodiscard]] Delivery delivery(DeliveryId id, const std::string& topic) const;

  std::int32_t partition = 0;
  std::int64_t offset = 0;
  std::int64_t timestamp = -1;
  std::string body;
  std::vector<std::pair<std::string, std::string>> metadata;  // the key, then the headers
};

// Refuses a topic that Kafka cannot have, and a message or subscription that asks for a schema.
Status check_supported(std::string_view topic, const Metadata& metadata);

// As Go's url.QueryEscape.
std::string query_escape(std::string_view text);

}  // namespace pillion::broker::kafka
