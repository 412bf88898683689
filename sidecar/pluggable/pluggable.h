#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "components/base/settings.h"
#include "components/broker/broker.h"

// A broker in another process, which serves pubsub.proto on a Unix socket.
namespace pillion::pluggable {

struct Options {
  std::string socket;
  std::string name;   // of the Component resource
  Settings settings;  // all go to Init
  Duration init_timeout = 5s;
};

// The path of the socket in `folder` whose name, less its extension, is `name` in any letter case.
std::optional<std::string> find_socket(const std::string& folder, std::string_view name);

// Takes every key of `reader` as known but those that begin with "pillion.". The driver's
// capabilities are complete once it is open.
Result<std::unique_ptr<broker::Broker>> make(Options options, SettingsReader& reader);

}  // namespace pillion::pluggable
