#pragma once

#include <memory>

#include "components/base/settings.h"
#include "components/broker/broker.h"

// pubsub.mqtt3: MQTT 3.1.1. A group is a session on the server, and its name is the client ID.
namespace pillion::broker::mqtt {

Result<std::unique_ptr<Broker>> make(SettingsReader& settings);

}  // namespace pillion::broker::mqtt
