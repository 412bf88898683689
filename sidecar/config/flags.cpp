#include "sidecar/config/flags.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>

#include "components/base/text.h"
#include "sidecar/config/command_line.h"
#include "sidecar/config/version.h"

namespace pillion::config {
namespace {

using Given = SettingsReader;

// In the order of their enumerations.
constexpr auto kProtocols =
    std::to_array<std::string_view>({"http", "https", "h2c", "grpc", "grpcs"});
constexpr auto kLevels =
    std::to_array<std::string_view>({"debug", "info", "warn", "error", "fatal"});

constexpr std::int64_t kAnyNegative = std::numeric_limits<std::int32_t>::min();
constexpr std::size_t kLargestSize = std::numeric_limits<std::int32_t>::max();
constexpr std::int64_t kLastPort = 65535;

std::vector<std::string> list(Given& given, std::string_view flag) {
  const std::string text = given.text(flag);
  const std::vector<std::string_view> items = split_list(text);
  return {items.begin(), items.end()};
}

std::uint16_t port(Given& given, std::string_view flag, std::uint16_t fallback) {
  return static_cast<std::uint16_t>(given.integer(flag, fallback, 0, kLastPort));
}

// Launchers pass 0 or -1 for a number that the user left out.
std::optional<std::int64_t> positive(Given& given, std::string_view flag) {
  const std::int64_t value = given.integer(flag, 0, kAnyNegative);
  return value > 0 ? std::optional(value) : std::nullopt;
}

std::optional<Duration> positive_duration(Given& given, std::string_view flag) {
  const Duration value = given.duration(flag, 0s, 1s, Duration::min());
  return value > 0s ? std::optional(value) : std::nullopt;
}

std::string without_brackets(const std::string& host) {
  return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
}

template <class Enum>
Enum choice(Given& given, std::string_view flag, std::span<const std::string_view> names,
            Enum fallback) {
  if (!given.has(flag)) return fallback;
  const auto found = std::ranges::find(names, to_lower(given.text(flag)));
  if (found != names.end()) return static_cast<Enum>(found - names.begin());
  std::string problem = "must be one of";
  for (const std::string_view name : names) problem.append(" ").append(name);
  given.refuse(flag, problem);
  return fallback;
}

// A Kubernetes quantity: "4Mi", "1.5G", "1e6".
std::optional<double> parse_quantity(std::string_view text) {
  constexpr auto kUnits = std::to_array<std::pair<std::string_view, double>>({{"", 1},
                                                                              {"k", 1e3},
                                                                              {"M", 1e6},
                                                                              {"G", 1e9},
                                                                              {"T", 1e12},
                                                                              {"Ki", 0x1p10},
                                                                              {"Mi", 0x1p20},
                                                                              {"Gi", 0x1p30},
                                                                              {"Ti", 0x1p40}});
  double number = 0;
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || !std::isfinite(number)) return std::nullopt;
  for (const auto& [suffix, factor] : kUnits) {
    if (suffix == std::string_view(rest, text.end())) return std::ceil(number * factor);
  }
  return std::nullopt;
}

struct SizeFlag {
  std::string_view name;
  std::string_view older_name;
  std::size_t older_unit;
  std::size_t if_zero;  // daprd takes 0 as no limit; here everything has one
};

std::size_t size(Given& given, const SizeFlag& flag, std::size_t fallback) {
  const auto older = static_cast<double>(given.integer(flag.older_name, -1, kAnyNegative));
  const std::optional<double> bytes = given.has(flag.name)
                                          ? parse_quantity(given.text(flag.name))
                                          : older * static_cast<double>(flag.older_unit);
  if (!bytes) given.refuse(flag.name, "must be a size such as 512Ki, 4Mi or 1G");
  if (!bytes || *bytes < 0) return fallback;
  if (*bytes == 0) return flag.if_zero;
  return static_cast<std::size_t>(std::min(*bytes, static_cast<double>(kLargestSize)));
}

std::string default_data_dir(const Environment& environment) {
  // The XDG specification says to ignore a relative path.
  if (const std::string data = environment.get("XDG_DATA_HOME"); data.starts_with('/')) {
    return data + "/pillion";
  }
  const std::string home = environment.get("HOME");
  return home.empty() ? home : home + "/.local/share/pillion";
}

ControlPlane read_control_plane(Given& given, const Environment& environment) {
  const auto text = [&](std::string_view flag, std::string_view variable, const char* fallback) {
    const std::string value = given.text(flag, environment.get(variable));
    return value.empty() ? fallback : value;
  };
  const std::vector<std::string> names = list(given, "--config");
  return {
      .operator_address = given.text("--control-plane-address"),
      .sentry_address = given.text("--sentry-address"),
      .namespace_name = text("--control-plane-namespace", "DAPR_CONTROLPLANE_NAMESPACE", "default"),
      .trust_domain =
          text("--control-plane-trust-domain", "DAPR_CONTROLPLANE_TRUST_DOMAIN", "localhost"),
      .configuration = names.empty() ? "" : names.front()};
}

void read_resource_flags(Given& given, const Environment& environment, Flags& flags) {
  flags.resource_paths = list(given, "--resources-path");
  if (flags.resource_paths.empty() && given.has("--components-path")) {
    flags.resource_paths = {given.text("--components-path")};
  }
  if (given.text("--mode") == "kubernetes") {
    flags.control_plane = read_control_plane(given, environment);
  } else {
    flags.config_files = list(given, "--config");
  }
  flags.data_dir = given.text("--data-dir", default_data_dir(environment));
  flags.test_mode = given.boolean("--test-mode", false);
  flags.rescan_interval =
      positive_duration(given, "--hot-reload-reconcile-interval").value_or(flags.rescan_interval);
}

AppHealthCheck read_health_check(Given& given) {
  AppHealthCheck check;
  check.path = given.text("--app-health-check-path", check.path);
  if (!check.path.starts_with('/')) check.path.insert(0, "/");
  if (const auto n = positive(given, "--app-health-probe-interval")) check.interval = *n * 1s;
  if (const auto n = positive(given, "--app-health-probe-timeout")) check.timeout = *n * 1ms;
  if (const auto n = positive(given, "--app-health-threshold"))
    check.threshold = static_cast<int>(*n);
  return check;
}

void read_app_flags(Given& given, Flags& flags) {
  flags.app_id = given.text("--app-id");
  if (const std::int64_t number = given.integer("--app-port", 0, -1, kLastPort); number > 0) {
    flags.app_port = static_cast<std::uint16_t>(number);
  }
  flags.app_address = without_brackets(given.text("--app-channel-address", flags.app_address));
  flags.app_protocol = choice(given, "--app-protocol", kProtocols, flags.app_protocol);
  if (given.boolean("--app-ssl", false)) {
    if (flags.app_protocol == AppProtocol::kHttp) flags.app_protocol = AppProtocol::kHttps;
    if (flags.app_protocol == AppProtocol::kGrpc) flags.app_protocol = AppProtocol::kGrpcs;
  }
  flags.app_max_concurrency = positive(given, "--app-max-concurrency");
  if (given.boolean("--enable-app-health-check", false)) {
    flags.app_health_check = read_health_check(given);
  }
  for (const std::string& endpoint : list(given, "--disable-init-endpoints")) {
    if (equal_ignoring_case(endpoint, "config")) {
      flags.ask_app_config = false;
    } else if (equal_ignoring_case(endpoint, "subscribe")) {
      flags.ask_app_subscriptions = false;
    } else {
      given.refuse("--disable-init-endpoints", "takes config and subscribe, not " + endpoint);
    }
  }
}

void read_api_flags(Given& given, Flags& flags) {
  constexpr SizeFlag kBody{"--max-body-size", "--dapr-http-max-request-size", 1 << 20,
                           kLargestSize};
  constexpr SizeFlag kHeader{"--read-buffer-size", "--dapr-http-read-buffer-size", 1 << 10,
                             1 << 20};
  flags.http_port = port(given, "--dapr-http-port", flags.http_port);
  flags.grpc_port = port(given, "--dapr-grpc-port", flags.grpc_port);
  if (std::vector<std::string> hosts = list(given, "--dapr-listen-addresses"); !hosts.empty()) {
    std::ranges::transform(hosts, hosts.begin(), without_brackets);
    flags.listen_addresses = std::move(hosts);
  }
  flags.socket_folder = given.text("--unix-domain-socket");
  if (given.has("--dapr-public-port")) flags.public_port = port(given, "--dapr-public-port", 0);
  flags.public_address = without_brackets(given.text("--dapr-public-listen-address"));
  flags.max_body_size = size(given, kBody, flags.max_body_size);
  flags.read_buffer_size = size(given, kHeader, flags.read_buffer_size);
  flags.invoke_address = given.text("--invoke-address");
  if (const std::string& url = flags.invoke_address;
      !url.empty() && (url.find("{appID}") == std::string::npos ||
                       !(url.starts_with("http://") || url.starts_with("https://")))) {
    given.refuse("--invoke-address", "must be a URL with {appID} in it, as in http://{appID}:3500");
  }
  flags.allowed_origins = list(given, "--allowed-origins");
}

void read_shutdown_flags(Given& given, Flags& flags) {
  const std::int64_t seconds = given.integer("--dapr-graceful-shutdown-seconds", -1, kAnyNegative);
  if (seconds > 0) flags.graceful_shutdown = seconds * 1s;
  if (seconds == 0) flags.graceful_shutdown.reset();
  flags.block_shutdown = positive_duration(given, "--dapr-block-shutdown-duration");
}

void read_telemetry_flags(Given& given, Flags& flags) {
  flags.log_level = choice(given, "--log-level", kLevels, flags.log_level);
  flags.log_as_json = given.boolean("--log-as-json", false);
  flags.log_file = given.text("--log-file");
  if (given.has("--enable-api-logging")) {
    flags.api_logging = given.boolean("--enable-api-logging", false);
  }
  flags.metrics = given.boolean("--enable-metrics", flags.metrics);
  flags.metrics_port = port(given, "--metrics-port", flags.metrics_port);
  flags.metrics_address =
      without_brackets(given.text("--metrics-listen-address", flags.metrics_address));
}

// Why a sidecar cannot run with these flags; empty if it can.
std::string_view objection(const Flags& flags, const std::string& mode) {
  if (const auto& plane = flags.control_plane) {
    if (plane->operator_address.empty() || plane->sentry_address.empty()) {
      return "--mode kubernetes needs --control-plane-address and --sentry-address; without "
             "Dapr's control plane, leave out --mode and mount the resources as files";
    }
  } else if (mode != "standalone") {
    return "--mode must be standalone or kubernetes";
  }
  if (flags.app_id.empty()) return "--app-id is required; pillion --help lists the flags";
  if (flags.app_id.find('.') != std::string::npos) return "--app-id cannot contain dots";
  if (flags.app_port == flags.http_port) return "--app-port and --dapr-http-port must differ";
  if (flags.app_port == flags.grpc_port) return "--app-port and --dapr-grpc-port must differ";
  if (const auto& check = flags.app_health_check; check && check->timeout > check->interval) {
    return "--app-health-probe-timeout cannot be longer than --app-health-probe-interval";
  }
  return {};
}

}  // namespace

std::string_view name_of(AppProtocol protocol) {
  return kProtocols.at(static_cast<std::size_t>(protocol));
}

Result<std::string> Flags::data_folder() const {
  if (!data_dir.empty()) return data_dir;
  return Error::invalid(
      "there is no folder for data: pass --data-dir, or set XDG_DATA_HOME or HOME");
}

Result<Flags, Exit> parse_flags(std::span<const std::string> arguments,
                                const Environment& environment) {
  Result<Settings, Exit> settings = read_command_line(arguments);
  if (!settings) return settings.error();
  Given given(std::move(*settings), "pillion");
  if (given.boolean("--version", false)) return Exit{0, fmt::format("{}\n", kDaprVersion)};
  if (given.boolean("--build-info", false)) {
    return Exit{0, fmt::format("Version: {}\npillion: {}\n", kDaprVersion, pillion_version())};
  }

  Flags flags;
  read_app_flags(given, flags);
  read_resource_flags(given, environment, flags);
  read_api_flags(given, flags);
  read_shutdown_flags(given, flags);
  read_telemetry_flags(given, flags);
  flags.wait = given.boolean("--wait", false);
  if (!given.status()) return Exit{2, given.status().error().message + '\n'};

  const std::string_view problem = objection(flags, given.text("--mode", "standalone"));
  if (!problem.empty() && !flags.wait) return Exit{1, fmt::format("pillion: {}\n", problem)};
  return flags;
}

}  // namespace pillion::config
