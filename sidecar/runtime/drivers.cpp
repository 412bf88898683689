#include "sidecar/runtime/drivers.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "components/broker/jetstream/jetstream.h"
#include "components/broker/kafka/kafka.h"
#include "components/broker/memory/memory.h"
#include "components/broker/mqtt/mqtt.h"
#include "components/broker/rabbitmq/rabbitmq.h"
#include "components/broker/redis/redis.h"
#include "components/broker/sqlite/sqlite.h"
#include "components/ledger/redis/redis.h"
#include "components/ledger/sqlite/sqlite.h"

namespace pillion::runtime {
namespace {

template <class Port>
struct Driver {
  std::string_view type;
  Result<std::unique_ptr<Port>> (*make)(SettingsReader&);
};

constexpr auto kBrokers = std::to_array<Driver<broker::Broker>>({
    {"pubsub.in-memory", broker::memory::make},
    {"pubsub.jetstream", broker::jetstream::make},
    {"pubsub.kafka", broker::kafka::make},
    {"pubsub.mqtt", broker::mqtt::make},
    {"pubsub.mqtt3", broker::mqtt::make},
    {"pubsub.rabbitmq", broker::rabbitmq::make},
    {"pubsub.redis", broker::redis::make},
    {"pubsub.sqlite", broker::sqlite::make},
});

constexpr auto kLedgers = std::to_array<Driver<ledger::Ledger>>({
    {"state.redis", ledger::redis::make},
    {"state.sqlite", ledger::sqlite::make},
});

template <class Port>
Result<std::unique_ptr<Port>> make(std::span<const Driver<Port>> drivers,
                                   const config::ComponentSpec& spec, SettingsReader& settings) {
  const auto driver = std::ranges::find(drivers, spec.type, &Driver<Port>::type);
  if (driver == drivers.end()) {
    std::vector<std::string_view> types(drivers.size());
    std::ranges::transform(drivers, types.begin(), &Driver<Port>::type);
    return Error::invalid(fmt::format("{}: unknown type {}{}; pillion has {}", spec.describe(),
                                      spec.type, did_you_mean(spec.type, types),
                                      fmt::join(types, ", ")));
  }
  // A state store's later versions differ in tables that a ledger does not use.
  const std::string version = to_lower(spec.version);
  if (spec.is_pubsub() && !version.empty() && version != "v0" && version != "v1") {
    return Error::invalid(fmt::format("{}: {} has no version {}; write v1", spec.describe(),
                                      spec.type, spec.version));
  }
  return driver->make(settings);
}

}  // namespace

Result<std::unique_ptr<broker::Broker>> make_broker(const config::ComponentSpec& spec,
                                                    SettingsReader& settings) {
  return make<broker::Broker>(kBrokers, spec, settings);
}

Result<std::unique_ptr<ledger::Ledger>> make_ledger(const config::ComponentSpec& spec,
                                                    SettingsReader& settings) {
  return make<ledger::Ledger>(kLedgers, spec, settings);
}

}  // namespace pillion::runtime
