#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "components/base/result.h"

namespace pillion::config {

struct SubscriptionSpec {
  enum class Source : std::uint8_t { kDeclarative, kProgrammatic, kStreaming };

  struct Rule {
    std::string match;  // CEL, not yet compiled; empty matches every event
    std::string path;

    bool operator==(const Rule&) const = default;
  };

  struct Bulk {
    bool enabled = false;
    std::size_t max_messages = 100;
    Duration max_await = 1s;

    bool operator==(const Bulk&) const = default;
  };

  std::string name;    // of the resource; empty unless declarative
  std::string origin;  // "file:line", or the item of the app's list
  Source source = Source::kDeclarative;
  std::string pubsub;
  std::string topic;
  Metadata metadata;
  std::vector<Rule> rules;  // the first match wins; the default route is last, with no `match`
  std::string dead_letter_topic;
  Bulk bulk;

  // Where it is written does not count.
  bool operator==(const SubscriptionSpec& other) const;
};

// Reads the app's answer to GET /dapr/subscribe, in its order. No text, or `null`, is an empty
// list. An item with no pubsubname, topic or route is left out with a warning; an error names the
// item and the field.
Result<std::vector<SubscriptionSpec>> parse_subscription_list(std::string_view json);

}  // namespace pillion::config
