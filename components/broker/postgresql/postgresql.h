#pragma once

#include <memory>

#include "components/broker/broker.h"
#include "components/postgresql/server.h"

// A durable log in a PostgreSQL database. Its logic is in components/postgresql/broker.sql.
namespace pillion::broker::postgresql {

struct Options {
  pillion::postgresql::Server server;
  std::optional<Duration> retention;  // removes messages of this age, owed or not
  Duration acked_retention = 7 * 24h;
  Duration lease = 10s;
};

Result<std::unique_ptr<Broker>> make(SettingsReader& settings);
std::unique_ptr<Broker> make(Options options);

}  // namespace pillion::broker::postgresql
