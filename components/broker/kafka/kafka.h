#pragma once

#include <memory>

#include "components/base/result.h"
#include "components/base/settings.h"
#include "components/broker/broker.h"

namespace pillion::broker::kafka {

// pubsub.kafka: daprd's records, partitions and group protocol, so that the two can share a group.
// The caller calls finish() on `settings`.
Result<std::unique_ptr<Broker>> make(SettingsReader& settings);

}  // namespace pillion::broker::kafka
