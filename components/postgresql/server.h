#pragma once

#include <map>
#include <string>

#include "components/base/settings.h"

namespace pillion::postgresql {

// Where a database is and how to log in, as libpq's keywords and their values. It holds secrets.
using Server = std::map<std::string, std::string, std::less<>>;

// Loads libpq, and reads `connectionString` and the other connection keys of Dapr's PostgreSQL
// components. Gives the reader's first failure, if it has one by then.
Result<Server> read_server(SettingsReader& settings);

}  // namespace pillion::postgresql
