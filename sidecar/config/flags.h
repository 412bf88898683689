#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "components/base/duration.h"
#include "components/base/log.h"
#include "components/base/result.h"
#include "sidecar/config/environment.h"

namespace pillion::config {

enum class AppProtocol : std::uint8_t { kHttp, kHttps, kH2c, kGrpc, kGrpcs };

// As --app-protocol spells it.
std::string_view name_of(AppProtocol protocol);

struct AppHealthCheck {
  std::string path = "/healthz";
  Duration interval = 5s;
  Duration timeout = 500ms;
  int threshold = 3;
};

// --mode kubernetes.
struct ControlPlane {
  std::string operator_address;  // "host:port", not yet checked
  std::string sentry_address;
  std::string namespace_name;
  std::string trust_domain;
  std::string configuration;  // the name of the Configuration resource; may be empty
};

// The command line, checked, with defaults and deprecated spellings resolved.
// A port to listen on may be 0, which means any free one. An address is an IP address or a host
// name, without brackets; an empty one means every interface.
struct Flags {
  std::string app_id;
  std::vector<std::string> resource_paths;
  std::vector<std::string> config_files;
  std::string data_dir;  // empty if nothing names one: see data_folder()
  Duration rescan_interval = 60s;
  bool test_mode = false;
  std::optional<ControlPlane> control_plane;  // if set, no resource file is read

  std::optional<std::uint16_t> app_port;  // never 0
  std::string app_address = "127.0.0.1";
  AppProtocol app_protocol = AppProtocol::kHttp;
  std::optional<std::size_t> app_max_concurrency;  // never 0
  std::optional<AppHealthCheck> app_health_check;
  bool ask_app_config = true;         // GET /dapr/config
  bool ask_app_subscriptions = true;  // GET /dapr/subscribe

  std::uint16_t http_port = 3500;
  std::uint16_t grpc_port = 50001;
  std::vector<std::string> listen_addresses = {"127.0.0.1", "::1"};  // one that binds is enough
  std::string socket_folder;  // --unix-domain-socket; its sockets replace both ports
  std::optional<std::uint16_t> public_port;
  std::string public_address;
  std::size_t max_body_size = 4 << 20;       // never 0
  std::size_t read_buffer_size = 4 << 10;    // never 0
  std::string invoke_address;                // with {appID} and perhaps {namespace} in it
  std::vector<std::string> allowed_origins;  // none: CORS is off

  std::optional<Duration> graceful_shutdown = 5s;  // nothing: no limit
  std::optional<Duration> block_shutdown;

  log::Level log_level = log::Level::kInfo;
  bool log_as_json = false;
  std::string log_file;
  std::optional<bool> api_logging;  // nothing: the Configuration decides

  bool metrics = true;
  std::uint16_t metrics_port = 9090;
  std::string metrics_address = "0.0.0.0";

  bool wait = false;  // only wait for another sidecar on `http_port`; `app_id` may be empty

  [[nodiscard]] bool has_embedded_broker() const {
    return resource_paths.empty() && !control_plane;
  }

  // The folder for the embedded broker, or an error that says how to name one. Creates nothing.
  [[nodiscard]] Result<std::string> data_folder() const;
};

// The process should print `text` and end: to standard output if `code` is 0, else to standard
// error. The code is 2 for a command line that cannot be read, and 1 for one that cannot work.
struct Exit {
  int code = 0;
  std::string text;  // ends in a newline
};

// `arguments` leaves out the program's name.
Result<Flags, Exit> parse_flags(std::span<const std::string> arguments,
                                const Environment& environment);

}  // namespace pillion::config
