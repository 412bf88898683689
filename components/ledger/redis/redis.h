#pragma once

#include <memory>

#include "components/base/result.h"
#include "components/base/settings.h"
#include "components/ledger/ledger.h"

namespace pillion::redis {
class Client;
}

namespace pillion::ledger::redis {

// state.redis as a ledger. Does no I/O. The caller calls finish() on `settings`.
Result<std::unique_ptr<Ledger>> make(SettingsReader& settings);

// The ledger on a server that is in use for something else too.
std::unique_ptr<Ledger> make(std::shared_ptr<pillion::redis::Client> client);

}  // namespace pillion::ledger::redis
