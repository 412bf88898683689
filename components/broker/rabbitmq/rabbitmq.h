#pragma once

#include <memory>

#include "components/base/result.h"
#include "components/base/settings.h"
#include "components/broker/broker.h"

namespace pillion::broker::rabbitmq {

// pubsub.rabbitmq: exchanges and queues declared as daprd does, so that the two can share them.
// The caller calls finish() on `settings`.
Result<std::unique_ptr<Broker>> make(SettingsReader& settings);

}  // namespace pillion::broker::rabbitmq
