#pragma once

#include <memory>

#include "components/base/settings.h"
#include "components/blob/store.h"
#include "components/broker/broker.h"
#include "components/ledger/ledger.h"
#include "sidecar/config/component.h"

namespace pillion::runtime {

// The driver for a pub/sub component, not yet opened. A type that is not ours is served by the
// pluggable component of that name; if there is none, the error lists ours.
Result<std::unique_ptr<broker::Broker>> make_broker(const config::ComponentSpec& spec,
                                                    SettingsReader& settings);

// The same for the state store that a pub/sub component names as its ledger.
Result<std::unique_ptr<ledger::Ledger>> make_ledger(const config::ComponentSpec& spec,
                                                    SettingsReader& settings);
bool can_be_ledger(std::string_view type);

// The same for the binding that it names as its claim check store.
Result<std::unique_ptr<blob::Store>> make_blob_store(const config::ComponentSpec& spec,
                                                     SettingsReader& settings,
                                                     std::string_view default_container);

}  // namespace pillion::runtime
