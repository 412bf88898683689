#include "components/secrets/env_store.h"

#include <fmt/core.h>

#include "components/base/text.h"

namespace pillion::secrets {

Result<std::string> read_variable(const Metadata& variables, std::string_view name) {
  if (starts_with_ignoring_case(name, "DAPR_") || equal_ignoring_case(name, "APP_API_TOKEN")) {
    return Error::invalid(
        fmt::format("the variable {} is the sidecar's own, and no component may read it", name));
  }
  const auto found = variables.find(name);
  if (found == variables.end()) {
    return Error::invalid(fmt::format("the variable {} is not set", name));
  }
  return found->second;
}

Result<std::string> EnvStore::get(std::string_view name, std::string_view key) const {
  if (key != name) return no_such_key(name, key);
  return read_variable(variables_, prefix_ + std::string(name));
}

}  // namespace pillion::secrets
