#include "sidecar/check/check.h"

#include <fmt/core.h>

#include "components/base/remark.h"
#include "sidecar/check/rehearsal.h"
#include "sidecar/telemetry/metrics.h"
#include "sidecar/telemetry/tracer.h"

namespace pillion::check {
namespace {

Finding::Kind kind_of(std::optional<Remark> remark) {
  if (remark == Remark::kRefused) return Finding::Kind::kRefused;
  if (remark == Remark::kLoss) return Finding::Kind::kLoss;
  if (remark == Remark::kExposure) return Finding::Kind::kExposure;
  return remark == Remark::kIgnored ? Finding::Kind::kIgnored : Finding::Kind::kWarning;
}

// While it lives, what a sidecar would say of its configuration goes into the report.
class Listener {
 public:
  explicit Listener(Report& report) {
    log::configure(log::Level::kDebug, [&report](const log::Record& record) {
      const std::optional<Remark> remark = remark_in(record);
      if (!remark && record.level < log::Level::kWarn) return;
      report.note(kind_of(remark), record.message, record.message, key_in(record));
    });
  }
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener() { log::configure(log::Level::kInfo, {}); }
};

void note_what_is_unused(const config::Node& root, const config::Configuration& configuration,
                         Report& report) {
  const config::Node* spec = root.find("spec");
  if (spec == nullptr) return;
  for (const char* name : {"nameResolution", "secrets", "wasm", "workflow"}) {
    if (const config::Node* part = spec->find(name)) {
      report.note(Finding::Kind::kIgnored, part->origin,
                  fmt::format("spec.{} is for a part of Dapr that pillion does not have", name));
    }
  }
  if (const config::Node* rules = spec->find("accessControl");
      rules != nullptr && configuration.has_access_control) {
    report.note(Finding::Kind::kWarning, rules->origin,
                "spec.accessControl is not enforced, so no other app may invoke this one");
  }
}

// The defaults, if it is refused.
config::Configuration try_configuration(const Input::Document& document,
                                        const config::Environment& environment, Report& report) {
  const std::string& origin = document.root.origin;
  report.mark_used(origin);
  const auto passes = [&](const auto& result) {
    if (!result) report.note(Finding::Kind::kRefused, origin, result.error().message);
    return result.ok();
  };
  const auto loaded = config::load_configuration(std::span(&document.file, 1), environment);
  if (!passes(loaded)) return {};
  for (const std::string& warning : loaded->warnings) report.note(Finding::Kind::kIgnored, warning);
  passes(telemetry::Metrics::create(loaded->metrics, "app", {}));
  passes(telemetry::Tracer::create(loaded->tracing, "app"));
  note_what_is_unused(document.root, *loaded, report);
  return *loaded;
}

// Nothing says which of several belongs to which app, so only a single one applies.
config::Configuration try_configurations(const Input& input, const config::Environment& environment,
                                         Report& report) {
  std::set<std::string> files;
  config::Configuration last;
  for (const Input::Document& document : input.documents) {
    if (document.kind != "Configuration" || !files.insert(document.file).second) continue;
    last = try_configuration(document, environment, report);
  }
  return files.size() == 1 ? last : config::Configuration();
}

}  // namespace

Result<std::vector<Resource>> examine(std::span<const std::string> paths,
                                      std::set<std::string> apps,
                                      const config::Environment& environment) {
  Report report;
  const Result<Input> input = Input::read(paths, apps, report);
  if (!input) return input.error();
  if (apps.empty()) {
    for (const Input::Document& document : input->documents) {
      apps.insert(document.scopes.begin(), document.scopes.end());
    }
  }
  if (apps.empty()) apps.emplace();

  const Listener listener(report);
  const config::Configuration configuration = try_configurations(*input, environment, report);
  for (const std::string& app : apps) rehearse(*input, app, configuration, environment, report);
  return std::move(report).finish();
}

}  // namespace pillion::check
