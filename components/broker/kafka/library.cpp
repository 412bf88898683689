#include "components/broker/kafka/library.h"

#include <span>

namespace pillion::broker::kafka {
namespace {

Error::Kind kind_of(rd_kafka_resp_err_t code, std::string_view detail) {
  using enum Error::Kind;
  const auto says = [&](std::string_view words) { return detail.find(words) != detail.npos; };
  switch (code) {
    // A connection that breaks during a handshake has the code of one that is refused.
    case RD_KAFKA_RESP_ERR__AUTHENTICATION:
      return says("Local: ") || says("Disconnected") ? kUnavailable : kInvalid;
    case RD_KAFKA_RESP_ERR__SSL:
    case RD_KAFKA_RESP_ERR__TRANSPORT:
      return says("certificate verify failed") || says("SSL alert number") ? kInvalid
                                                                           : kUnavailable;
    case RD_KAFKA_RESP_ERR__UNKNOWN_PARTITION:
    case RD_KAFKA_RESP_ERR_CLUSTER_AUTHORIZATION_FAILED:
    case RD_KAFKA_RESP_ERR_GROUP_AUTHORIZATION_FAILED:
    case RD_KAFKA_RESP_ERR_INCONSISTENT_GROUP_PROTOCOL:
    case RD_KAFKA_RESP_ERR_INVALID_RECORD:
    case RD_KAFKA_RESP_ERR_INVALID_SESSION_TIMEOUT:
    case RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE:
    case RD_KAFKA_RESP_ERR_RECORD_LIST_TOO_LARGE:
    case RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED:
    case RD_KAFKA_RESP_ERR_TOPIC_EXCEPTION:
      return kInvalid;
    case RD_KAFKA_RESP_ERR__MSG_TIMED_OUT:
    case RD_KAFKA_RESP_ERR__TIMED_OUT:
      return kTimeout;
    default:
      return kUnavailable;
  }
}

std::span<const rd_kafka_topic_partition_t> items_of(const rd_kafka_topic_partition_list_t& list) {
  return {list.elems, static_cast<std::size_t>(list.cnt)};
}

}  // namespace

const Functions& lib() {
  static const Functions functions;
  return functions;
}

Owned<rd_kafka_topic_partition_list_t> to_list(const Offsets& offsets, const Notes& notes) {
  Owned<rd_kafka_topic_partition_list_t> list(
      lib().rd_kafka_topic_partition_list_new(static_cast<int>(offsets.size())));
  for (const auto& [partition, offset] : offsets) {
    rd_kafka_topic_partition_t& item = *lib().rd_kafka_topic_partition_list_add(
        list.get(), partition.topic.c_str(), partition.number);
    item.offset = offset;
    const auto note = notes.find(partition);
    if (note == notes.end()) continue;
    item.metadata = lib().rd_kafka_mem_malloc(nullptr, note->second.size());  // the list frees it
    item.metadata_size = note->second.copy(static_cast<char*>(item.metadata), note->second.size());
  }
  return list;
}

Offsets partitions_in(const rd_kafka_topic_partition_list_t& list) {
  Offsets offsets;
  for (const auto& item : items_of(list)) offsets[{item.topic, item.partition}] = item.offset;
  return offsets;
}

Notes notes_in(const rd_kafka_topic_partition_list_t& list) {
  Notes notes;
  for (const auto& item : items_of(list)) {
    if (item.metadata_size == 0) continue;
    notes[{item.topic, item.partition}] = {static_cast<char*>(item.metadata), item.metadata_size};
  }
  return notes;
}

Result<Offsets> to_offsets(const rd_kafka_topic_partition_list_t* list, rd_kafka_resp_err_t code) {
  if (code != RD_KAFKA_RESP_ERR_NO_ERROR) return to_error(code);
  for (const auto& item : items_of(*list)) {
    if (item.err != RD_KAFKA_RESP_ERR_NO_ERROR) return to_error(item.err);
  }
  return partitions_in(*list);
}

Error to_error(rd_kafka_resp_err_t code, std::string_view detail) {
  if (detail.empty()) detail = lib().rd_kafka_err2str(code);
  return {kind_of(code, detail), "Kafka: " + std::string(detail)};
}

Status to_status(rd_kafka_resp_err_t code) {
  return code == RD_KAFKA_RESP_ERR_NO_ERROR ? Status() : to_error(code);
}

Error to_error(rd_kafka_event_t& event) {
  return to_error(lib().rd_kafka_event_error(&event), lib().rd_kafka_event_error_string(&event));
}

}  // namespace pillion::broker::kafka
