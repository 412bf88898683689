#pragma once

#include <memory>
#include <optional>
#include <string>

#include "components/base/settings.h"
#include "components/broker/broker.h"

// pubsub.sqlite: a durable log in one file, shared by the sidecars of a machine.
namespace pillion::broker::sqlite {

struct Options {
  std::string path;
  bool sync = true;
  // Older messages go even if a group still owes them. Without it, they go after a week unless
  // one does.
  std::optional<Duration> retention;
  // How long a consumer that has died or frozen keeps its messages.
  Duration lease = 10s;
};

std::unique_ptr<Broker> make(Options options);

// Reads `path`, `synchronous` and `retention`.
Result<std::unique_ptr<Broker>> make(SettingsReader& settings);

}  // namespace pillion::broker::sqlite
