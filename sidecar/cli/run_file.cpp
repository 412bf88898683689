#include "sidecar/cli/run_file.h"

#include <algorithm>
#include <array>
#include <filesystem>

#include "components/base/text.h"
#include "sidecar/cli/input.h"
#include "sidecar/config/field.h"
#include "sidecar/config/text_file.h"
#include "sidecar/config/yaml_parser.h"

namespace pillion::cli {
namespace {

namespace fs = std::filesystem;
using config::Field;

struct Key {
  enum class Type : std::uint8_t { kText, kNumber, kSwitch };

  std::string_view name;
  std::string_view flag;  // empty if it is read by hand, or means nothing here
  Type type = Type::kText;
};

// Of `common` and of an app.
constexpr auto kSharedKeys = std::to_array<Key>({
    {"appProtocol", "--app-protocol"},
    {"apiListenAddresses", "--dapr-listen-addresses"},
    {"logLevel", "--log-level"},
    {"appMaxConcurrency", "--app-max-concurrency", Key::Type::kNumber},
    {"appSSL", "--app-ssl", Key::Type::kSwitch},
    {"maxBodySize", "--max-body-size"},
    {"readBufferSize", "--read-buffer-size"},
    {"enableAppHealthCheck", "--enable-app-health-check", Key::Type::kSwitch},
    {"appHealthCheckPath", "--app-health-check-path"},
    {"appHealthProbeInterval", "--app-health-probe-interval", Key::Type::kNumber},
    {"appHealthProbeTimeout", "--app-health-probe-timeout", Key::Type::kNumber},
    {"appHealthThreshold", "--app-health-threshold", Key::Type::kNumber},
    {"enableApiLogging", "--enable-api-logging", Key::Type::kSwitch},
    {"configFilePath"},
    {"resourcesPath"},
    {"resourcesPaths"},
    {"runtimePath"},
    {"env"},
    {"appLogDestination"},
    {"daprdLogDestination"},
    {"enableProfiling"},
    {"placementHostAddress"},
    {"schedulerHostAddress"},
});

constexpr auto kAppKeys = std::to_array<Key>({
    {"appID", "--app-id"},
    {"appChannelAddress", "--app-channel-address"},
    {"appPort", "--app-port", Key::Type::kNumber},
    {"daprHTTPPort", "--dapr-http-port", Key::Type::kNumber},
    {"daprGRPCPort", "--dapr-grpc-port", Key::Type::kNumber},
    {"metricsPort", "--metrics-port", Key::Type::kNumber},
    {"appDirPath"},
    {"command"},
    {"unixDomainSocket"},
    {"daprInternalGRPCPort"},
    {"profilePort"},
    {"containerImage"},
    {"containerImagePullPolicy"},
    {"createService"},
});

// As in Dapr, a zero or a false counts as left out.
void read_flags(const Field& section, std::span<const Key> keys, AppPlan& plan) {
  for (const Key& key : keys) {
    if (key.flag.empty()) continue;
    const Field field = section[key.name];
    std::string value;
    if (key.type == Key::Type::kText) value = field.text();
    if (key.type == Key::Type::kSwitch && field.boolean(false)) value = "true";
    if (key.type == Key::Type::kNumber && field.integer(0) != 0) value = field.value();
    if (!value.empty()) plan.flags[std::string(key.flag)] = value;
  }
}

void warn_of_unknown_keys(const Field& section, std::span<const Key> own) {
  std::vector<std::string_view> names;
  std::ranges::transform(kSharedKeys, std::back_inserter(names), &Key::name);
  std::ranges::transform(own, std::back_inserter(names), &Key::name);
  for (const Field& member : section.members()) {
    const auto is_it = [&](std::string_view name) {
      return equal_ignoring_case(name, member.key());
    };
    if (std::ranges::any_of(names, is_it)) continue;
    member.warn("is not a known field here" + did_you_mean(member.key(), names));
  }
}

void read_log_place(const Field& field, LogPlace& place) {
  const std::string word = field.text();
  if (word.empty()) return;
  place = {.console = word == "console" || word == "fileAndConsole",
           .file = word == "file" || word == "fileAndConsole"};
  if (!place.console && !place.file) field.refuse("must be console, file or fileAndConsole");
}

// Resolves the paths of a section, which must exist.
struct Paths {
  fs::path base;
  std::string home;

  [[nodiscard]] std::string of(const Field& field) const {
    std::string text = field.text();
    if (text.empty()) return text;
    if (text == "~" || text.starts_with("~/")) text.replace(0, 1, home);
    fs::path path = (base / text).lexically_normal();
    if (!path.has_filename()) path = path.parent_path();
    std::error_code unknown;
    if (!fs::exists(path, unknown)) field.refuse("names " + path.string() + ", which is not there");
    return path;
  }
};

// Lays a section over what `plan` has.
void read_shared(const Field& section, const Paths& paths, AppPlan& plan) {
  read_flags(section, kSharedKeys, plan);
  std::vector<Field> resources = section["resourcesPaths"].items();
  if (!section["resourcesPath"].text().empty()) resources.push_back(section["resourcesPath"]);
  if (!resources.empty()) plan.flags.erase("--resources-path");
  for (const Field& path : resources) plan.add_to_list("--resources-path", paths.of(path));
  if (std::string file = paths.of(section["configFilePath"]); !file.empty()) {
    plan.flags["--config"] = std::move(file);
  }
  if (std::string folder = paths.of(section["runtimePath"]); !folder.empty()) {
    plan.runtime_path = std::move(folder);
  }
  for (const Field& variable : section["env"].members()) {
    plan.variables[variable.key()] = variable.text();
  }
  read_log_place(section["appLogDestination"], plan.app_log);
  read_log_place(section["daprdLogDestination"], plan.sidecar_log);
}

// An app's own fields win over its .dapr folder, and that over `common`.
AppPlan read_app(const Field& app, const Paths& file_paths, AppPlan plan) {
  warn_of_unknown_keys(app, kAppKeys);
  plan.folder = file_paths.of(app["appDirPath"]);
  const fs::path folder = plan.folder;
  std::error_code unknown;
  if (!fs::is_directory(folder, unknown)) app["appDirPath"].refuse("must name the app's folder");
  for (const auto& [flag, name] : {std::pair{"--resources-path", ".dapr/resources"},
                                   std::pair{"--config", ".dapr/config.yaml"}}) {
    if (fs::exists(folder / name, unknown)) plan.flags[flag] = folder / name;
  }
  const Paths paths{folder, file_paths.home};
  read_shared(app, paths, plan);

  plan.flags["--app-id"] = folder.filename();
  read_flags(app, kAppKeys, plan);
  if (std::string sockets = paths.of(app["unixDomainSocket"]); !sockets.empty()) {
    plan.flags["--unix-domain-socket"] = std::move(sockets);
  }
  plan.command = app["command"].texts();
  return plan;
}

Result<std::string> read_run_text(const std::string& path) {
  return path == "-" ? Input::open(path)->read() : config::read_text_file(path);
}

}  // namespace

Result<std::vector<AppPlan>> read_run_file(std::string path, const config::Environment& environment,
                                           std::vector<std::string>& warnings) {
  std::error_code unknown;
  if (fs::is_directory(path, unknown)) path = fs::path(path) / "dapr.yaml";
  const Result<std::string> text = read_run_text(path);
  if (!text) return text.error();
  const std::string name = path == "-" ? "standard input" : path;
  const Result<std::vector<config::Node>> documents = config::parse_yaml(*text, name);
  if (!documents) return documents.error();
  if (documents->empty()) return Error::invalid(name + " is empty");

  config::Findings findings;
  const Field root(documents->front(), findings);
  root.expect({"version", "name", "common", "apps"});
  if (root["version"].integer(0) != 1) root["version"].refuse("must be 1");
  const Paths paths{fs::absolute(path).parent_path(), environment.get("HOME")};
  AppPlan common{.app_log = {.console = true, .file = true},
                 .sidecar_log = {.console = false, .file = true}};
  warn_of_unknown_keys(root["common"], {});
  read_shared(root["common"], paths, common);

  std::vector<AppPlan> plans;
  std::ranges::transform(root["apps"].items(), std::back_inserter(plans),
                         [&](const Field& app) { return read_app(app, paths, common); });
  if (plans.empty()) root["apps"].refuse("must list an app");
  if (const Status read = findings.report(warnings); !read) return read.error();
  return plans;
}

}  // namespace pillion::cli
