#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <string>

#include "components/base/settings.h"
#include "components/broker/broker.h"
#include "components/broker/kafka/oidc.h"
#include "components/broker/kafka/record.h"

namespace pillion::broker::kafka {

// In librdkafka's words.
using Properties = std::map<std::string, std::string>;

// Fetching a topic pauses while this much of it waits for receive().
inline constexpr std::size_t kQueuedBytes = std::size_t{4} << 20U;
inline constexpr std::size_t kQueuedRecords = 10'000;

// The component's settings.
struct Options {
  // Failures are left in `settings`.
  static Options read(SettingsReader& settings);

  Properties producer;
  Properties consumer;
  std::string client_certificate;  // PEM, with its chain
  std::optional<Oidc> oidc;
  HeaderRules headers;
  std::string group;  // empty: the subscription's
  Start start = Start::kNewest;
  Duration drain_timeout{};
  Capabilities capabilities;
};

}  // namespace pillion::broker::kafka
