#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "components/base/result.h"
#include "sidecar/config/environment.h"

namespace pillion::config {

enum class Protocol : std::uint8_t { kHttp, kGrpc };

struct Tracing {
  struct Otlp {
    std::string endpoint;  // "host:port", with no scheme
    std::string path;      // for HTTP; empty means /v1/traces
    Protocol protocol = Protocol::kGrpc;
    bool secure = true;
    Metadata headers;  // may hold secrets
    std::optional<Duration> timeout;

    bool operator==(const Otlp&) const = default;
  };

  static constexpr double kDefaultRate = 0.0001;

  // From 0 to 1. Nothing when neither a rate nor an exporter is set, which differs from "0":
  // that turns tracing off. An exporter without a rate gives kDefaultRate.
  std::optional<double> sampling_rate;
  bool to_stdout = false;
  std::string zipkin_url;
  std::optional<Otlp> otlp;
  std::string service_name;      // OTEL_SERVICE_NAME; empty means the app ID
  Metadata resource_attributes;  // OTEL_RESOURCE_ATTRIBUTES

  bool operator==(const Tracing&) const = default;
};

struct Metrics {
  // In `metric`, a value of `label` that matches `pattern` has the match replaced.
  struct Rule {
    std::string metric;
    std::string label;
    std::string replacement;
    std::string pattern;  // RE2, not yet compiled

    bool operator==(const Rule&) const = default;
  };

  bool enabled = true;
  std::vector<Rule> rules;
  std::vector<double> latency_buckets;  // in milliseconds, ascending; none means the default ones
  bool record_error_codes = false;
  bool increased_cardinality = true;
  std::vector<std::string> path_matching;
  bool exclude_verbs = false;

  bool operator==(const Metrics&) const = default;
};

// The lists api.allowed and api.denied.
struct ApiAccess {
  struct Rule {
    std::string name;
    std::string version;
    Protocol protocol = Protocol::kHttp;

    bool operator==(const Rule&) const = default;
  };

  // One route or method.
  struct Endpoint {
    Protocol protocol = Protocol::kHttp;
    std::string_view name;     // "publish", "subscribe", "metadata", "shutdown" or "healthz"
    std::string_view version;  // "v1" or "v1alpha1"
    std::string_view route;    // for HTTP, with no leading slash: "v1.0-alpha1/publish/bulk"
  };

  std::vector<Rule> allowed;
  std::vector<Rule> denied;

  // A denial wins, and any allow list for a protocol denies the rest of it, except "healthz".
  [[nodiscard]] bool allows(const Endpoint& endpoint) const;

  bool operator==(const ApiAccess&) const = default;
};

struct ApiLogging {
  bool enabled = false;
  bool obfuscate_urls = false;
  bool omit_health_checks = false;

  bool operator==(const ApiLogging&) const = default;
};

// The Configuration resource.
struct Configuration {
  Tracing tracing;
  Metrics metrics;
  ApiAccess api;
  ApiLogging api_logging;
  bool has_access_control = false;  // which is not enforced, so no other app may invoke this one
  std::vector<std::string> denied_components;  // "type" or "type/version", in lower case
  std::map<std::string, bool, std::less<>> features = {{"HotReload", true}};

  std::string name;                   // of the last file that gives one
  std::vector<std::string> warnings;  // for the caller to log: a rescan finds them again

  [[nodiscard]] bool hot_reload() const;
  [[nodiscard]] std::vector<std::string> enabled_features() const;

  // Warnings do not count.
  bool operator==(const Configuration& other) const;
};

// Reads `files`, each laid over those before it. With none, gives the defaults.
Result<Configuration> load_configuration(std::span<const std::string> files,
                                         const Environment& environment);

}  // namespace pillion::config
