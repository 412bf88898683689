#pragma once

#include <memory>

#include "components/base/settings.h"
#include "components/broker/broker.h"

// pubsub.jetstream: a topic is a subject of NATS JetStream, and a group a durable push consumer.
namespace pillion::broker::jetstream {

Result<std::unique_ptr<Broker>> make(SettingsReader& settings);

}  // namespace pillion::broker::jetstream
