#pragma once

#include <memory>

#include "components/base/settings.h"
#include "components/ledger/ledger.h"

namespace pillion::sqlite {
class Database;
}

// The ledger in an SQLite file, shared by the sidecars of a machine.
namespace pillion::ledger::sqlite {

// For a state.sqlite component. Reads `connectionString`, and passes over Dapr's other keys.
Result<std::unique_ptr<Ledger>> make(SettingsReader& settings);

// A ledger that shares the transactions of the database's other users.
std::unique_ptr<Ledger> make(std::shared_ptr<pillion::sqlite::Database> database);

}  // namespace pillion::ledger::sqlite
