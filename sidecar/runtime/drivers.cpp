#include "sidecar/runtime/drivers.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "components/broker/jetstream/jetstream.h"
#include "components/broker/kafka/kafka.h"
#include "components/broker/memory/memory.h"
#include "components/broker/rabbitmq/rabbitmq.h"
#include "components/broker/redis/redis.h"
#include "components/broker/sqlite/sqlite.h"

namespace pillion::runtime {
namespace {

struct Driver {
  std::string_view type;
  Result<std::unique_ptr<broker::Broker>> (*make)(SettingsReader&);
};

constexpr std::array kDrivers{
    Driver{"pubsub.in-memory", broker::memory::make},
    Driver{"pubsub.jetstream", broker::jetstream::make},
    Driver{"pubsub.rabbitmq", broker::rabbitmq::make},
    Driver{"pubsub.kafka", broker::kafka::make},
    Driver{"pubsub.redis", broker::redis::make},
    Driver{"pubsub.sqlite", broker::sqlite::make},
};

}  // namespace

Result<std::unique_ptr<broker::Broker>> make_broker(const config::ComponentSpec& spec,
                                                    SettingsReader& settings) {
  const auto* driver = std::ranges::find(kDrivers, spec.type, &Driver::type);
  if (driver == kDrivers.end()) {
    std::array<std::string_view, kDrivers.size()> types;
    std::ranges::transform(kDrivers, types.begin(), &Driver::type);
    return Error::invalid(fmt::format("{}: unknown type {}{}; pillion has {}", spec.describe(),
                                      spec.type, did_you_mean(spec.type, types),
                                      fmt::join(types, ", ")));
  }
  const std::string version = to_lower(spec.version);
  if (!version.empty() && version != "v0" && version != "v1") {
    return Error::invalid(fmt::format("{}: {} has no version {}; write v1", spec.describe(),
                                      spec.type, spec.version));
  }
  return driver->make(settings);
}

}  // namespace pillion::runtime
