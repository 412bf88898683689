#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "components/base/text.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/ports.h"
#include "sidecar/cli/run_file.h"
#include "sidecar/cli/supervisor.h"
#include "sidecar/cli/terminal.h"

namespace pillion::cli {
namespace {

struct PortFlag {
  const char* flag;
  const char* variable;
  std::uint16_t config::Flags::*number;
};

constexpr auto kPortFlags = std::to_array<PortFlag>({
    {"--dapr-http-port", "DAPR_HTTP_PORT", &config::Flags::http_port},
    {"--dapr-grpc-port", "DAPR_GRPC_PORT", &config::Flags::grpc_port},
    {"--metrics-port", "DAPR_METRICS_PORT", &config::Flags::metrics_port},
});

constexpr auto kNotSidecarFlags =
    std::to_array<std::string_view>({"--run-file", "--stop-timeout", "--runtime-path", "--help"});
constexpr auto kFlagsOfOneApp = std::to_array<std::string_view>(
    {"--app-id", "--app-port", "--dapr-http-port", "--dapr-grpc-port", "--metrics-port"});

// The sidecar's flags on the command line. Paths are made absolute, since it may run elsewhere.
Metadata given_flags(const Call& call) {
  const std::vector<Option> options = accepted_options(kRun);
  AppPlan given;
  for (const auto& [name, value] : call.options) {
    if (std::ranges::count(kNotSidecarFlags, name) > 0) continue;
    const std::string_view placeholder = std::ranges::find(options, name, &Option::name)->value;
    const bool is_path = placeholder.starts_with("DIR") || placeholder.starts_with("FILE");
    const auto resolved = [&](std::string_view text) {
      return is_path && !text.empty() ? std::filesystem::absolute(text).string()
                                      : std::string(text);
    };
    if (placeholder.ends_with("...")) {
      for (const std::string_view item : split_list(value)) given.add_to_list(name, resolved(item));
    } else {
      given.flags[name] = resolved(value);
    }
  }
  return given.flags;
}

Attempt<std::vector<AppPlan>> plans_of(const Call& call) {
  if (!call.has("--run-file")) {
    if (!call.has("--app-id")) return Outcome{kMisused, "run needs --app-id or --run-file"};
    return std::vector{AppPlan{.command = call.operands}};
  }
  if (!call.operands.empty()) return Outcome{kMisused, "with --run-file, commands go in the file"};
  for (const std::string_view flag : kFlagsOfOneApp) {
    if (!call.has(flag)) continue;
    return Outcome{kMisused, fmt::format("with --run-file, {} goes in the file", flag)};
  }
  std::vector<std::string> warnings;
  Result<std::vector<AppPlan>> plans =
      read_run_file(call.value("--run-file"), call.environment, warnings);
  for (const std::string& warning : warnings) note(warning);
  if (!plans) return Outcome{kFailed, plans.error().message};
  return std::move(*plans);
}

// What `dapr init` has left serves as it does for `dapr run`.
void adopt_dapr_folder(AppPlan& plan, const Call& call) {
  std::string root;
  for (const std::string& choice :
       {call.value("--runtime-path"), plan.runtime_path, call.environment.get("DAPR_RUNTIME_PATH"),
        call.environment.get("HOME")}) {
    if (root.empty()) root = choice;
  }
  if (root.empty()) return;
  const auto adopt = [&](const std::string& flag, const char* name) {
    const std::filesystem::path path = std::filesystem::absolute(root) / ".dapr" / name;
    std::error_code absent;
    if (plan.flags.contains(flag) || std::filesystem::is_empty(path, absent) || absent) return;
    plan.flags[flag] = path;
    note(fmt::format("{} uses {}", plan.flags["--app-id"], path.string()));
  };
  if (!plan.flags.contains("--components-path")) adopt("--resources-path", "components");
  adopt("--config", "config.yaml");
}

Status check_flags(AppPlan& plan, const config::Environment& environment) {
  for (const PortFlag& port : kPortFlags) {
    std::string& text = plan.flags[port.flag];
    if (text.empty() || parse_integer(text) == -1) text = "0";
  }
  Result<config::Flags, config::Exit> flags = config::parse_flags(plan.arguments(), environment);
  if (!flags) {
    constexpr std::string_view kSpeaker = "pillion: ";
    const std::string_view text = trim(flags.error().text);
    return Error::invalid(
        std::string(text.substr(text.starts_with(kSpeaker) ? kSpeaker.size() : 0)));
  }
  plan.sidecar = std::move(*flags);
  return {};
}

// A port that is taken must show now, or the app might start and talk to another's sidecar.
Status assign_ports(AppPlan& plan, Ports& ports) {
  for (const PortFlag& port : kPortFlags) {
    const bool is_metrics = port.number == &config::Flags::metrics_port;
    if (is_metrics ? !plan.sidecar.metrics : !plan.sidecar.socket_folder.empty()) continue;
    const Result<std::uint16_t> number = ports.reserve(plan.sidecar.*port.number);
    if (!number) return number.error().in(port.flag);
    plan.sidecar.*port.number = *number;
    plan.flags[port.flag] = std::to_string(*number);
    plan.variables.emplace(port.variable, std::to_string(*number));
  }
  return {};
}

// A run file's own variables win.
void describe_to_app(AppPlan& plan) {
  const config::Flags& flags = plan.sidecar;
  plan.variables.emplace("APP_ID", flags.app_id);
  plan.variables.emplace("APP_PROTOCOL", config::name_of(flags.app_protocol));
  plan.variables.emplace("APP_CHANNEL_ADDRESS", flags.app_address);
  if (flags.app_port) plan.variables.emplace("APP_PORT", std::to_string(*flags.app_port));
}

void warn_of_taken_app_port(const AppPlan& plan, Ports& ports) {
  const config::Flags& flags = plan.sidecar;
  if (plan.command.empty() || !flags.app_port || plan.flags.contains("--app-channel-address"))
    return;
  // The app may not set SO_REUSEADDR, so the port is only tried.
  if (const Result<std::uint16_t> tried = ports.reserve(*flags.app_port); !tried) {
    note(fmt::format("another process may get the messages of {}: {}", flags.app_id,
                     tried.error().message));
  }
}

Task<Outcome> run_apps(const Call& call) {
  const std::optional<Duration> stop_timeout =
      call.has("--stop-timeout") ? parse_duration(call.value("--stop-timeout"), 1s) : 10s;
  if (!(stop_timeout >= 0s)) co_return Outcome{kMisused, "--stop-timeout takes a time such as 30s"};
  Attempt<std::vector<AppPlan>> plans = plans_of(call);
  if (!plans) co_return plans.error();

  Ports ports;
  for (AppPlan& plan : *plans) {
    for (const auto& [name, value] : given_flags(call)) plan.flags[name] = value;
    adopt_dapr_folder(plan, call);
    if (const Status checked = check_flags(plan, call.environment); !checked) {
      if (!call.has("--run-file")) co_return Outcome{kMisused, checked.error().message};
      co_return Outcome{kFailed, checked.error().message}.in(plan.flags["--app-id"]);
    }
    if (const Status assigned = assign_ports(plan, ports); !assigned) {
      co_return Outcome{kFailed, assigned.error().message}.in(plan.sidecar.app_id);
    }
    describe_to_app(plan);
  }
  {
    Ports trial;
    for (const AppPlan& plan : *plans) warn_of_taken_app_port(plan, trial);
  }
  co_return co_await supervise(*plans, call.environment, *stop_timeout);
}

// The letters are those of `dapr run`.
constexpr auto kRunOptions = std::to_array<Option>({
    {"--app-id", "ID", "The app's name and consumer group", 'a'},
    {"--app-port", "PORT", "Where the app will listen", 'p'},
    {"--app-protocol", "http|grpc|h2c|https|grpcs", "What it speaks [http]", 'P'},
    {"--resources-path", "DIR...", "Components and subscriptions [see above]"},
    {"--config", "FILE...", "Configuration files [~/.dapr/config.yaml, if any]", 'c'},
    {"--dapr-http-port", "PORT", "The HTTP API [a free port]", 'H'},
    {"--dapr-grpc-port", "PORT", "The gRPC API [a free port]", 'G'},
    {"--metrics-port", "PORT", "The metrics page [a free port]", 'M'},
    {"--run-file", "FILE", "Dapr's multi-app file, its folder, or -", 'f'},
    {"--runtime-path", "DIR", "The folder that holds .dapr [~]"},
    {"--stop-timeout", "TIME", "Time for the app to end before it is killed [10s]"},
    {"--components-path", "DIR", "", 'd'},
    {"--unix-domain-socket", "DIR", "", 'u'},
    {"--dapr-internal-grpc-port", "PORT", "", 'I'},
});

}  // namespace

constexpr Command kRun{
    .name = "run",
    .operands = "[-- COMMAND...]",
    .summary = "Start an app with its sidecar, or all in a dapr.yaml",
    .details =
        "The app starts once the sidecar can publish, and finds it through DAPR_HTTP_PORT and "
        "DAPR_GRPC_PORT. run ends when the app does, with the app's exit code. Any flag of the "
        "sidecar may be given too: pillion --help lists them.\n"
        "With no resource path it uses ~/.dapr/components if that has files, and else the "
        "embedded broker.\n"
        "On Ctrl-C or SIGTERM, deliveries stop and running handlers finish. Then the app gets the "
        "signal, and can still publish. The sidecar stops last.",
    .options = kRunOptions,
    .also = Also::kSidecarFlags,
    .examples =
        "pillion run --app-id orders --app-port 8080 -- python3 app.py\n"
        "pillion run -f dapr.yaml",
    .run = run_apps,
};

}  // namespace pillion::cli
