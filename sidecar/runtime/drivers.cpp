#include "sidecar/runtime/drivers.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "components/blob/local.h"
#include "components/broker/built_in.h"
#include "components/ledger/postgresql/postgresql.h"
#include "components/ledger/redis/redis.h"
#include "components/ledger/sqlite/sqlite.h"
#include "sidecar/blob/azure.h"
#include "sidecar/blob/s3.h"
#include "sidecar/config/environment.h"
#include "sidecar/pluggable/pluggable.h"

namespace pillion::runtime {
namespace {

constexpr auto kLedgers = std::to_array<Driver<ledger::Ledger>>({
    {"state.postgresql", ledger::postgresql::make},
    {"state.redis", ledger::redis::make},
    {"state.sqlite", ledger::sqlite::make},
});

template <class Port>
const Driver<Port>* find(std::span<const Driver<Port>> drivers, std::string_view type) {
  const auto driver = std::ranges::find(drivers, type, &Driver<Port>::type);
  return driver == drivers.end() ? nullptr : &*driver;
}

template <class Port>
std::string unknown_type(std::span<const Driver<Port>> drivers, const config::ComponentSpec& spec) {
  std::vector<std::string_view> types(drivers.size());
  std::ranges::transform(drivers, types.begin(), &Driver<Port>::type);
  return fmt::format("{}: unknown type {}{}; pillion has {}", spec.describe(), spec.type,
                     did_you_mean(spec.type, types), fmt::join(types, ", "));
}

// The socket of the pluggable component that serves a type which is not ours.
Result<std::string> find_pluggable(const config::ComponentSpec& spec) {
  const config::Environment environment = config::Environment::of_process();
  std::string folder = environment.get("DAPR_COMPONENTS_SOCKETS_FOLDER");
  // Dapr's injector spells it so.
  if (folder.empty()) folder = environment.get("DAPR_COMPONENT_SOCKETS_FOLDER");
  if (folder.empty()) {
    const std::string temporary = environment.get("TMPDIR");
    folder = (temporary.empty() ? "/tmp" : temporary) + "/dapr-components-sockets";
  }
  const std::string name = spec.type.substr(spec.type.find('.') + 1);
  if (auto socket = pluggable::find_socket(folder, name)) return std::move(*socket);
  return Error::invalid(fmt::format(
      "{}; a pluggable broker needs its socket {}.sock in {} (DAPR_COMPONENTS_SOCKETS_FOLDER)",
      unknown_type(broker::built_in(), spec), name, folder));
}

}  // namespace

Result<std::unique_ptr<broker::Broker>> make_broker(const config::ComponentSpec& spec,
                                                    SettingsReader& settings) {
  const auto* driver = find(broker::built_in(), spec.type);
  const Result<std::string> socket = driver != nullptr ? std::string() : find_pluggable(spec);
  if (!socket) return socket.error();
  const std::string version = to_lower(spec.version);
  if (!version.empty() && version != "v0" && version != "v1") {
    return Error::invalid(fmt::format("{}: {} has no version {}; write v1", spec.describe(),
                                      spec.type, spec.version));
  }
  if (driver != nullptr) return driver->make(settings);
  return pluggable::make({*socket, spec.name, spec.settings, spec.init_timeout}, settings);
}

// Any version will do: a state store's later ones differ in tables that a ledger does not use.
Result<std::unique_ptr<ledger::Ledger>> make_ledger(const config::ComponentSpec& spec,
                                                    SettingsReader& settings) {
  const auto* driver = find<ledger::Ledger>(kLedgers, spec.type);
  if (driver == nullptr) return Error::invalid(unknown_type<ledger::Ledger>(kLedgers, spec));
  return driver->make(settings);
}

bool can_be_ledger(std::string_view type) {
  return find<ledger::Ledger>(kLedgers, type) != nullptr;
}

Result<std::unique_ptr<blob::Store>> make_blob_store(const config::ComponentSpec& spec,
                                                     SettingsReader& settings,
                                                     std::string_view default_container) {
  if (spec.type == "bindings.localstorage") return blob::local::make(settings);
  if (spec.type == "bindings.aws.s3") return blob::s3::make(settings, default_container);
  if (spec.type == "bindings.azure.blobstorage") {
    return blob::azure::make(settings, default_container);
  }
  return Error::invalid(
      fmt::format("{}: {} is no blob store; pillion has bindings.aws.s3, "
                  "bindings.azure.blobstorage, bindings.localstorage",
                  spec.describe(), spec.type));
}

}  // namespace pillion::runtime
