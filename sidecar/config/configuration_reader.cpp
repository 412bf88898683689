#include "sidecar/config/configuration_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "sidecar/config/doubts.h"
#include "sidecar/config/field.h"
#include "sidecar/config/text_file.h"
#include "sidecar/config/tracing_reader.h"
#include "sidecar/config/yaml_parser.h"

namespace pillion::config {
namespace {

// The variable's name that `text` starts with; else empty.
std::string_view leading_name(std::string_view text) {
  constexpr std::string_view kLetters =
      "0123456789_ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
  if (text.empty() || (text[0] >= '0' && text[0] <= '9')) return {};
  return text.substr(0, text.find_first_not_of(kLetters));
}

// Replaces $NAME and ${NAME}, and leaves any other dollar sign alone.
Result<std::string> expand_variables(std::string_view text, const Environment& environment) {
  std::string expanded;
  for (std::size_t dollar = 0; (dollar = text.find('$')) != std::string_view::npos;) {
    expanded += text.substr(0, dollar);
    text.remove_prefix(dollar + 1);
    const bool braced = text.starts_with('{');
    const std::string_view name = leading_name(text.substr(braced ? 1 : 0));
    if (name.empty() || (braced && !text.substr(name.size() + 1).starts_with('}'))) {
      expanded += '$';
      continue;
    }
    expanded += environment.get(name);
    text.remove_prefix(name.size() + (braced ? 2 : 0));
    if (expanded.size() > kMaxFileSize) return Error::invalid("its variables make it too large");
  }
  return expanded.append(text);
}

bool is_configuration(const Node& document) {
  const Node* kind = document.find("kind");
  return kind != nullptr && kind->text == "Configuration";
}

// The file's first Configuration. Failing that its first document, as daprd reads it whatever its
// kind: to skip it for a misspelling could drop an allow list.
Result<Node> read_document(const std::string& file, const Environment& environment,
                           Findings& findings) {
  Result<std::string> text = read_text_file(file);
  if (!text) return text.error();
  text = expand_variables(*text, environment);
  if (!text) return text.error().in(file);
  const Result<std::vector<Node>> documents = parse_yaml(*text, file);
  if (!documents) return documents.error();
  if (documents->empty()) {
    findings.warnings.push_back(file + " is empty, so it sets nothing");
    return Node();
  }

  auto chosen = std::ranges::find_if(*documents, is_configuration);
  if (chosen == documents->end()) chosen = documents->begin();
  for (auto other = chosen + 1; other != documents->end(); ++other) {
    if (is_configuration(*other))
      Field(*other, findings).warn("is skipped: give each Configuration a file");
  }
  if (const Field kind = Field(*chosen, findings)["kind"]; kind && !is_configuration(*chosen)) {
    kind.warn("should be Configuration in a file given to --config");
  }
  note_doubts(*chosen, findings);
  return *chosen;
}

std::vector<Metrics::Rule> read_metric_rules(const Field& field) {
  std::vector<Metrics::Rule> rules;
  for (const Field& metric : field.items()) {
    metric.expect({"name", "labels"});
    for (const Field& label : metric["labels"].items()) {
      label.expect({"name", "regex"});
      for (const Field& regex : label["regex"].members()) {
        rules.push_back({metric["name"].required_text(), label["name"].required_text(), regex.key(),
                         regex.required_text()});
      }
    }
  }
  return rules;
}

// Changes only what `field` sets.
void read_metrics(const Field& field, Metrics& metrics) {
  field.expect({"enabled", "rules", "latencyDistributionBuckets", "recordErrorCodes", "http"});
  metrics.enabled = field["enabled"].boolean(metrics.enabled);
  metrics.record_error_codes = field["recordErrorCodes"].boolean(metrics.record_error_codes);
  if (field["rules"]) metrics.rules = read_metric_rules(field["rules"]);
  if (const Field bounds = field["latencyDistributionBuckets"]) {
    std::vector<double>& buckets = metrics.latency_buckets;
    buckets.clear();
    for (const Field& bound : bounds.items()) buckets.push_back(bound.integer(0, 0));
    std::ranges::sort(buckets);
    buckets.erase(std::unique(buckets.begin(), buckets.end()), buckets.end());
  }
  if (const Field http = field["http"]) {
    http.expect({"increasedCardinality", "pathMatching", "excludeVerbs"});
    metrics.increased_cardinality = http["increasedCardinality"].boolean(true);
    metrics.path_matching = http["pathMatching"].texts();
    metrics.exclude_verbs = http["excludeVerbs"].boolean(false);
  }
}

// An incomplete rule is a fault: to pass over it would leave an API open.
std::vector<ApiAccess::Rule> read_api_rules(const Field& field) {
  constexpr auto kNames =
      std::to_array<std::string_view>({"publish", "subscribe", "metadata", "shutdown"});
  std::vector<ApiAccess::Rule> rules;
  for (const Field& item : field.items()) {
    item.expect({"name", "version", "protocol"});
    const std::string name = item["name"].required_text();
    const std::string protocol = to_lower(item["protocol"].text());
    if (protocol != "http" && protocol != "grpc") item["protocol"].refuse("must be http or grpc");
    const std::string hint = did_you_mean(name, kNames);
    if (!hint.empty() && std::ranges::find(kNames, name) == kNames.end()) {
      item["name"].warn("is not the name of an API" + hint);
    }
    rules.push_back({name, item["version"].required_text(),
                     protocol == "http" ? Protocol::kHttp : Protocol::kGrpc});
  }
  return rules;
}

ApiLogging read_api_logging(const Field& field) {
  field.expect({"enabled", "obfuscateURLs", "omitHealthChecks"});
  return {field["enabled"].boolean(false), field["obfuscateURLs"].boolean(false),
          field["omitHealthChecks"].boolean(false)};
}

void refuse_middleware(const Field& pipeline) {
  pipeline.expect({"handlers"});
  for (const Field& handler : pipeline["handlers"].items()) {
    handler.refuse(fmt::format(
        "asks for the middleware \"{}\" ({}), which pillion cannot run; to skip it could drop an "
        "auth check, so move it to the app or a proxy and remove it here",
        handler["name"].text(), handler["type"].text()));
  }
}

void read_spec(const Field& spec, Configuration& configuration) {
  spec.expect({"tracing", "metrics", "metric", "api", "components", "logging", "features",
               "httpPipeline", "appHttpPipeline", "accessControl", "mtls", "nameResolution",
               "secrets", "wasm", "workflow"});
  spec["api"].expect({"allowed", "denied"});
  spec["components"].expect({"deny"});
  spec["logging"].expect({"apiLogging"});
  refuse_middleware(spec["httpPipeline"]);
  refuse_middleware(spec["appHttpPipeline"]);
  const Field access = spec["accessControl"];
  configuration.has_access_control = equal_ignoring_case(access["defaultAction"].text(), "deny") ||
                                     !access["policies"].items().empty();
  read_metrics(spec["metric"], configuration.metrics);
  read_metrics(spec["metrics"], configuration.metrics);
  configuration.api = {read_api_rules(spec["api"]["allowed"]),
                       read_api_rules(spec["api"]["denied"])};
  configuration.api_logging = read_api_logging(spec["logging"]["apiLogging"]);
  for (const std::string& type : spec["components"]["deny"].texts()) {
    configuration.denied_components.push_back(to_lower(type));
  }
  for (const Field& feature : spec["features"].items()) {
    feature.expect({"name", "enabled"});
    configuration.features[feature["name"].required_text()] = feature["enabled"].boolean(false);
  }
}

Result<Configuration> read_root(const Node& root, const Environment& environment,
                                Findings findings) {
  const Field document(root, findings);
  document.expect({"apiVersion", "kind", "metadata", "spec"});

  Configuration configuration;
  configuration.name = document["metadata"]["name"].text();
  read_spec(document["spec"], configuration);
  Result<Tracing> tracing = read_tracing(document["spec"]["tracing"], environment);
  if (const Status status = findings.report(configuration.warnings); !status) return status.error();
  if (!tracing) return tracing.error();
  configuration.tracing = std::move(*tracing);
  return configuration;
}

}  // namespace

Result<Configuration> read_configuration(const Node& root, const Environment& environment) {
  return read_root(root, environment, {});
}

Result<Configuration> load_configuration(std::span<const std::string> files,
                                         const Environment& environment) {
  Findings findings;
  Node merged;
  for (const std::string& file : files) {
    const Result<Node> layer = read_document(file, environment, findings);
    if (!layer) return layer.error();
    merged.overlay(*layer);
  }
  return read_root(merged, environment, std::move(findings));
}

}  // namespace pillion::config
