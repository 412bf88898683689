#pragma once

#include <memory>

#include "components/ledger/ledger.h"
#include "components/postgresql/server.h"

// The ledger in a PostgreSQL database. Its logic is in components/postgresql/ledger.sql.
namespace pillion::ledger::postgresql {

// For a state.postgresql component. Reads Dapr's connection keys, and passes over its others.
Result<std::unique_ptr<Ledger>> make(SettingsReader& settings);

// It connects when it is first used.
std::unique_ptr<Ledger> make(pillion::postgresql::Server server);

}  // namespace pillion::ledger::postgresql
