#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/socket.h"
#include "components/async/tls.h"
#include "components/base/backoff.h"
#include "components/base/duration.h"
#include "components/base/settings.h"

namespace pillion::redis {

// Where a Redis server is, and how to talk to it.
struct Server {
  enum class Mode : std::uint8_t { kNode, kSentinel, kCluster };

  // Reads the keys that Dapr's Redis components have in common. Failures are left in `settings`.
  static Server read(SettingsReader& settings);

  // The same settings for one of the masters, and for one of the `sources`.
  [[nodiscard]] Server at(Address master) const;
  [[nodiscard]] Server source_at(Address source) const;

  Mode mode = Mode::kNode;
  Address address;               // of a single node
  std::vector<Address> sources;  // Sentinels or Cluster nodes, to ask where the masters are
  std::optional<TlsContext> tls;
  std::string username;
  std::string password;
  std::string_view login_keys = "redis";  // begins the names of the two settings above
  std::int64_t database = 0;

  std::string master_name;
  std::string sentinel_username;
  std::string sentinel_password;

  Duration dial_timeout = 5s;
  Duration read_timeout = 3s;
  Duration write_timeout = 3s;
  // Shorter than the time after which cloud load balancers forget a connection in silence.
  Duration idle_timeout = 3min;

  std::int64_t retries = 3;
  Backoff retry_backoff{.first = 8ms, .longest = 512ms, .factor = 2, .jitter = 0.2};
};

}  // namespace pillion::redis
