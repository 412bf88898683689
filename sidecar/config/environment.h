#pragma once

#include <string>
#include <string_view>

#include "components/base/metadata.h"

namespace pillion::config {

// The variables of the process, read once, so that a test can make up its own:
//
//   Environment({{"NAMESPACE", "shop"}})
struct Environment {
  Environment() = default;
  explicit Environment(Metadata all);

  static Environment of_process();

  // Empty if it is not set.
  [[nodiscard]] std::string get(std::string_view name) const;

  Metadata variables;
  std::string namespace_name = "default";  // NAMESPACE
  std::string pod_name;                    // POD_NAME
  std::string api_token;                   // DAPR_API_TOKEN, required from callers
  std::string app_token;                   // APP_API_TOKEN, sent to the app
  std::string host_ip;                     // DAPR_HOST_IP
  bool h2c = true;                         // unless DAPR_HTTP_DISABLE_H2C
};

}  // namespace pillion::config
