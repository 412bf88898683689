#pragma once

#include <memory>

#include "components/base/settings.h"
#include "components/broker/broker.h"

// pubsub.in-memory: Dapr's broker for tests, with its habits. Groups mean nothing here: every
// consumer gets its own copy of what is published while it lives, and takes the rest with it.
namespace pillion::broker::memory {

// It has no keys.
Result<std::unique_ptr<Broker>> make(SettingsReader& settings);

}  // namespace pillion::broker::memory
