#include "sidecar/config/environment.h"

#include <unistd.h>

#include <utility>

#include "components/base/text.h"
#include "sidecar/config/plain_scalar.h"

namespace pillion::config {

Environment::Environment(Metadata all)
    : variables(std::move(all)),
      pod_name(get("POD_NAME")),
      api_token(get("DAPR_API_TOKEN")),
      app_token(get("APP_API_TOKEN")),
      host_ip(get("DAPR_HOST_IP")),
      h2c(!any_boolean(trim(get("DAPR_HTTP_DISABLE_H2C"))).value_or(false)) {
  if (std::string name = get("NAMESPACE"); !name.empty()) namespace_name = std::move(name);
}

Environment Environment::of_process() {
  Metadata all;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (const std::size_t equals = text.find('='); equals != std::string_view::npos) {
      all.emplace(text.substr(0, equals), text.substr(equals + 1));
    }
  }
  return Environment(std::move(all));
}

std::string Environment::get(std::string_view name) const {
  const auto found = variables.find(name);
  return found == variables.end() ? std::string() : found->second;
}

}  // namespace pillion::config
