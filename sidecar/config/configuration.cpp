#include "sidecar/config/configuration.h"

#include <algorithm>
#include <tuple>

namespace pillion::config {

bool ApiAccess::allows(const Endpoint& endpoint) const {
  if (endpoint.name == "healthz") return true;
  const auto applies = [&](const Rule& rule) { return rule.protocol == endpoint.protocol; };
  const auto matches = [&](const Rule& rule) {
    return applies(rule) && ((rule.name == endpoint.name && rule.version == endpoint.version) ||
                             endpoint.route.starts_with(rule.version + '/' + rule.name));
  };
  if (std::ranges::any_of(denied, matches)) return false;
  return std::ranges::none_of(allowed, applies) || std::ranges::any_of(allowed, matches);
}

bool Configuration::hot_reload() const {
  const auto found = features.find("HotReload");
  return found != features.end() && found->second;
}

std::vector<std::string> Configuration::enabled_features() const {
  std::vector<std::string> names;
  for (const auto& [feature, enabled] : features) {
    if (enabled) names.push_back(feature);
  }
  return names;
}

bool Configuration::operator==(const Configuration& other) const {
  const auto essence = [](const Configuration& c) {
    return std::tie(c.tracing, c.metrics, c.api, c.api_logging, c.denied_components, c.features,
                    c.name);
  };
  return essence(*this) == essence(other);
}

}  // namespace pillion::config
