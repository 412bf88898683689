#pragma once

#include <map>
#include <optional>
#include <string>

#include "components/broker/sqlite/schema.h"
#include "components/sqlite/database.h"

namespace pillion::broker::sqlite {

// The ages at which messages go even if they are owed. Where both apply, the shorter wins.
struct Retention {
  std::optional<Duration> all;
  std::map<std::string, Duration, std::less<>> by_topic;
};

// Keeps other sidecars from removing a topic's messages at the default age, if its own is longer.
// They never remove more for it, so a setting that has been taken back can lose nothing.
void record_retention(Connection& sql, const Retention& retention);

// Removes old messages and gives their disk space back, for ever, in steps short enough to share
// a transaction with publishes. `lease` is Options::lease.
Task<> enforce_retention(pillion::sqlite::Database& database, Retention retention, Duration lease);

}  // namespace pillion::broker::sqlite
