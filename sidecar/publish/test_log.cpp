#include "sidecar/publish/test_log.h"

#include "cloudevents/json_writer.h"

namespace pillion::publish {
namespace {

constexpr std::size_t kMostBytes = std::size_t{64} << 20U;

bool matches(const std::pair<std::string, std::string>& key, std::string_view test_id,
             std::optional<std::string_view> topic) {
  return key.first == test_id && (!topic || key.second == *topic);
}

}  // namespace

std::string TestLog::next_id(std::string_view test_id, std::string_view topic,
                             std::size_t ahead) const {
  const auto found = events_.find({std::string(test_id), std::string(topic)});
  return std::to_string((found == events_.end() ? 0 : found->second.published) + ahead + 1);
}

void TestLog::record(std::string_view topic, Draft& draft) {
  const std::size_t bytes =
      draft.message.body.size() + draft.test_id.size() + draft.idempotency_key.size();
  if (bytes_ + bytes > kMostBytes) {
    draft.receipt.status = Error::unavailable(
        "test mode holds 64 MiB; free some with DELETE /pillion/v1/test/published");
    return;
  }
  Events& events = events_[{draft.test_id, std::string(topic)}];
  ++events.published;
  if (!draft.idempotency_key.empty()) {
    const auto [first, is_new] =
        events.ids_by_idempotency_key.emplace(draft.idempotency_key, draft.receipt.id);
    draft.receipt.id = first->second;
    if (!is_new) return;
  }
  events.texts.push_back(std::move(draft.message.body));
  events.bytes += bytes;
  bytes_ += bytes;
}

std::string TestLog::list(std::string_view test_id, std::optional<std::string_view> topic) const {
  std::string text;
  json::Writer writer(text);
  writer.begin_array();
  for (const auto& [key, events] : events_) {
    if (!matches(key, test_id, topic)) continue;
    for (const std::string& event : events.texts) writer.raw(event);
  }
  writer.end_array();
  return text;
}

void TestLog::clear(std::string_view test_id, std::optional<std::string_view> topic) {
  std::erase_if(events_, [&](const auto& entry) {
    if (!matches(entry.first, test_id, topic)) return false;
    bytes_ -= entry.second.bytes;
    return true;
  });
}

}  // namespace pillion::publish
