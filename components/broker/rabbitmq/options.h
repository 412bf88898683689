#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "components/async/socket.h"
#include "components/base/settings.h"

namespace pillion::broker::rabbitmq {

// Where the broker is, and how to log in.
struct Server {
  Address address;
  std::optional<TlsContext> tls;
  std::string user = "guest";
  std::string password = "guest";
  bool external_login = false;  // by the client certificate
  std::string virtual_host = "/";
  std::string client_name;
  Duration heartbeat = 10s;  // zero takes the broker's
};

// A component's settings.
struct Options {
  // Failures are left in `settings`. Requires: the library is loaded.
  static Options read(SettingsReader& settings);

  Server server;

  std::string exchange_kind;
  bool durable = false;
  bool auto_delete = false;
  bool dead_letters = false;
  std::int64_t max_length = 0;  // zero is no limit
  std::int64_t max_bytes = 0;

  bool confirms = false;
  std::uint8_t delivery_mode = 0;
  Duration ttl{};  // zero is for ever

  std::uint16_t prefetch = 0;
  bool one_at_a_time = false;
  bool auto_ack = false;
  bool requeues = false;
  bool shows_properties = false;
  Duration longest_hold{};
};

}  // namespace pillion::broker::rabbitmq
