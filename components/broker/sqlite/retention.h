#pragma once

#include <optional>

#include "components/broker/sqlite/schema.h"
#include "components/sqlite/database.h"

namespace pillion::broker::sqlite {

// Removes old messages and gives their disk space back, for ever, in steps short enough to share
// a transaction with publishes. `retention` is Options::retention.
Task<> enforce_retention(pillion::sqlite::Database& database, std::optional<Duration> retention);

}  // namespace pillion::broker::sqlite
