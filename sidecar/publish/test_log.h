#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "sidecar/publish/draft.h"

namespace pillion::publish {

// Where publishes go in test mode, instead of to a broker. Tests do not see each other's.
class TestLog {
 public:
  // The id of the event that would be recorded after `ahead` others.
  [[nodiscard]] std::string next_id(std::string_view test_id, std::string_view topic,
                                    std::size_t ahead) const;

  // Records the draft's body, which is an event, and fills in its receipt.
  void record(std::string_view topic, Draft& draft);

  // One test's events as a JSON array, by topic and then in publish order.
  [[nodiscard]] std::string list(std::string_view test_id,
                                 std::optional<std::string_view> topic) const;
  void clear(std::string_view test_id, std::optional<std::string_view> topic);

 private:
  struct Events {
    std::vector<std::string> texts;
    Metadata ids_by_idempotency_key;
    std::size_t published = 0;  // repeats included
    std::size_t bytes = 0;
  };

  std::map<std::pair<std::string, std::string>, Events> events_;  // by test and topic
  std::size_t bytes_ = 0;
};

}  // namespace pillion::publish
