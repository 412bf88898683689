#include "sidecar/config/command_line.h"

#include <fmt/core.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <array>

#include "components/base/text.h"

namespace pillion::config {
namespace {

constexpr auto kApp = std::to_array<Flag>({
    {"--app-id", "ID", "The app's name and consumer group; required"},
    {"--app-port", "PORT", "Where the app listens; without it, only streams deliver"},
    {"--app-channel-address", "HOST", "The app's host [127.0.0.1]"},
    {"--app-protocol", "NAME", "http, https, h2c, grpc or grpcs [http]"},
    {"--app-max-concurrency", "N", "Calls to the app at one time [no limit]"},
    {"--disable-init-endpoints", "NAME...", "Do not ask the app for: config, subscribe"},
    {"--enable-app-health-check", "", "Deliver only while the app passes its probe"},
    {"--app-health-check-path", "PATH", "The probe's route [/healthz]"},
    {"--app-health-probe-interval", "SECONDS", "Time between probes [5]"},
    {"--app-health-probe-timeout", "MS", "Time allowed for one probe [500]"},
    {"--app-health-threshold", "N", "Failed probes in a row that pause delivery [3]"},
});

constexpr auto kResources = std::to_array<Flag>({
    {"--resources-path", "DIR...", "Components, subscriptions and resiliency policies"},
    {"--config", "FILE...", "Configuration files, each laid over those before it"},
    {"--data-dir", "DIR", "The embedded broker's folder [~/.local/share/pillion]"},
    {"--hot-reload-reconcile-interval", "TIME", "Rescan for edits that went unnoticed [60s]"},
    {"--test-mode", "", "Record publishes for tests to read, and deliver nothing"},
    {"--mode", "NAME", "standalone, or kubernetes to ask Dapr's operator [standalone]"},
});

constexpr auto kControlPlane = std::to_array<Flag>({
    {"--control-plane-address", "HOST:PORT", "Dapr's operator; --config then names a resource"},
    {"--sentry-address", "HOST:PORT", "Dapr's certificate authority"},
    {"--control-plane-namespace", "NAME", "The namespace of both [default]"},
    {"--control-plane-trust-domain", "NAME", "Their SPIFFE trust domain [localhost]"},
});

constexpr auto kApi = std::to_array<Flag>({
    {"--dapr-http-port", "PORT", "The HTTP API [3500]"},
    {"--dapr-grpc-port", "PORT", "The gRPC API [50001]"},
    {"--dapr-listen-addresses", "HOST...", "Where both listen [127.0.0.1,::1]"},
    {"--unix-domain-socket", "DIR", "Listen on sockets in this folder instead"},
    {"--dapr-public-port", "PORT", "A port for health and metadata alone [off]"},
    {"--dapr-public-listen-address", "HOST", "Where that listens [every interface]"},
    {"--max-body-size", "SIZE", "The largest request body [4Mi]"},
    {"--read-buffer-size", "SIZE", "The largest request header [4Ki]"},
    {"--invoke-address", "URL", "Other apps' sidecars, as in http://{appID}:3500 [none]"},
    {"--allowed-origins", "ORIGIN...", "Origins that browsers may call from [none]"},
});

constexpr auto kShutdown = std::to_array<Flag>({
    {"--dapr-graceful-shutdown-seconds", "N", "Time for calls to finish; 0 is no limit [5]"},
    {"--dapr-block-shutdown-duration", "TIME", "Keep the API up this long after a signal [off]"},
});

constexpr auto kTelemetry = std::to_array<Flag>({
    {"--log-level", "LEVEL", "debug, info, warn, error or fatal [info]"},
    {"--log-as-json", "", "Write each record as JSON"},
    {"--log-file", "FILE", "Append to this file [standard output]"},
    {"--enable-api-logging", "", "Log each API call"},
    {"--enable-metrics", "", "Serve Prometheus metrics [true]"},
    {"--metrics-port", "PORT", "Their port [9090]"},
    {"--metrics-listen-address", "HOST", "Where that listens [0.0.0.0]"},
});

constexpr auto kCommands = std::to_array<Flag>({
    {"--version", "", "Print the Dapr version that pillion stands in for"},
    {"--build-info", "", "Print that and pillion's own version"},
    {"--wait", "", "Wait until the sidecar on --dapr-http-port can publish"},
});

// Accepted without a line of their own in --help.
constexpr auto kUnlisted = std::to_array<Flag>({
    {"--components-path", "DIR"},
    {"--app-ssl", ""},
    {"--dapr-http-max-request-size", "MIB"},
    {"--dapr-http-read-buffer-size", "KIB"},
    {"--enable-mtls", ""},
    {"--enable-profiling", ""},
    {"--disable-builtin-k8s-secret-store", ""},
    {"--actors-disseminate-timeout", "TIME"},
    {"--actors-service", "ADDRESS"},
    {"--app-binding-options-timeout", "TIME"},
    {"--dapr-internal-grpc-listen-address", "HOST"},
    {"--dapr-internal-grpc-port", "PORT"},
    {"--placement-host-address", "ADDRESS"},
    {"--profile-port", "PORT"},
    {"--reminders-service", "ADDRESS"},
    {"--scheduler-host-address", "ADDRESS..."},
    {"--scheduler-job-streams", "N"},
    {"--sentry-request-jwt-audiences", "NAME..."},
});

constexpr auto kGroups = std::to_array<FlagGroup>({
    {"The app", kApp},
    {"Resources", kResources},
    {"With --mode kubernetes", kControlPlane},
    {"The API", kApi},
    {"Shutdown", kShutdown},
    {"Logs and metrics", kTelemetry},
    {"Instead of running", kCommands},
    {"", kUnlisted},
});

constexpr std::string_view kIntroduction =
    R"(pillion is a sidecar that gives an app Dapr's pub/sub API.

Usage: pillion --app-id ID [--app-port PORT] [--resources-path DIR] [FLAG...]
)";

constexpr std::string_view kFooter = R"(
A list (...) repeats its flag or takes commas. Turn a switch off with =false.

daprd's older spellings work: --components-path, --app-ssl, --dapr-http-max-request-size and
--dapr-http-read-buffer-size. Its flags for actors, placement, the scheduler, bindings, mTLS
between sidecars, profiling and the internal gRPC port are accepted and have no effect.
)";

Exit misuse(std::string_view problem) {
  return {2, fmt::format("pillion: {}\nRun pillion --help to list the flags.\n", problem)};
}

Exit unknown_flag(std::string_view name) {
  std::vector<std::string_view> names;
  for (const FlagGroup& group : kGroups) {
    for (const Flag& flag : group.flags) names.push_back(flag.name);
  }
  return misuse(fmt::format("unknown flag {}{}", name, did_you_mean(name, names)));
}

void declare(CLI::App& app, const Flag& flag) {
  const std::string name(flag.name);
  CLI::Option* option = flag.value.empty() ? app.add_flag(name) : app.add_option(name);
  if (flag.value.ends_with("...")) {
    option->join(',');
  } else {
    option->take_last();
  }
}

// Respells Go's habits for CLI11, which reads -name as short flags, takes the next argument as the
// value of --name= and refuses a stray word. The result is reversed, as CLI11 wants it.
Result<std::vector<std::string>, Exit> respell(std::span<const std::string> arguments,
                                               const CLI::App& app) {
  std::vector<std::string> words;
  for (auto next = arguments.begin(); next != arguments.end() && *next != "--";) {
    std::string word = *next++;
    if (word.size() < 2 || word[0] != '-') continue;
    if (word[1] != '-' && word != "-h") word.insert(0, "-");
    const std::size_t equals = word.find('=');
    const std::string name = word.substr(0, equals);
    const CLI::Option* option = app.get_option_no_throw(name);
    if (option == nullptr) return unknown_flag(name);
    if (option->get_items_expected_max() == 0) {
      if (!word.ends_with('=')) words.push_back(word);
    } else if (equals != std::string::npos) {
      words.insert(words.end(), {name, word.substr(equals + 1)});
    } else if (next != arguments.end()) {
      words.insert(words.end(), {name, *next++});
    } else {
      return misuse(name + " needs a value");
    }
  }
  std::ranges::reverse(words);
  return words;
}

}  // namespace

std::span<const FlagGroup> flag_groups() { return kGroups; }

std::string flag_help() {
  std::string text;
  for (const FlagGroup& group : kGroups) {
    if (group.title.empty()) continue;
    text += fmt::format("\n{}:\n", group.title);
    for (const Flag& flag : group.flags) {
      text += fmt::format("  {:<37} {}\n", fmt::format("{} {}", flag.name, flag.value), flag.help);
    }
  }
  return text.append(kFooter);
}

Result<Settings, Exit> read_command_line(std::span<const std::string> arguments) {
  CLI::App app;
  for (const FlagGroup& group : kGroups) {
    for (const Flag& flag : group.flags) declare(app, flag);
  }
  Result<std::vector<std::string>, Exit> words = respell(arguments, app);
  if (!words) return words.error();
  try {
    app.parse(*words);
  } catch (const CLI::CallForHelp&) {
    return Exit{0, std::string(kIntroduction) + flag_help()};
  } catch (const CLI::ParseError& error) {
    return misuse(error.what());
  }
  Settings given;
  for (const CLI::Option* option : app.get_options()) {
    if (option->empty()) continue;
    given.push_back({option->get_name(), option->reduced_results().back(), "pillion"});
  }
  return given;
}

}  // namespace pillion::config
