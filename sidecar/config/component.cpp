#include "sidecar/config/component.h"

#include <fmt/core.h>

#include <tuple>

namespace pillion::config {

std::string ComponentSpec::describe() const {
  return fmt::format("{}: component \"{}\"", origin, name);
}

bool ComponentSpec::operator==(const ComponentSpec& other) const {
  const auto essence = [](const ComponentSpec& c) {
    return std::tie(c.name, c.type, c.version, c.stable_values, c.init_timeout, c.ignore_errors,
                    c.topic_prefix, c.scopes);
  };
  return essence(*this) == essence(other) && problem.has_value() == other.problem.has_value();
}

}  // namespace pillion::config
