#pragma once

#include <string>
#include <string_view>
#include <utility>

#include "components/base/metadata.h"
#include "components/secrets/store.h"

namespace pillion::secrets {

// One of `variables`, unless it is the sidecar's own: APP_API_TOKEN and all that start with DAPR_.
Result<std::string> read_variable(const Metadata& variables, std::string_view name);

// secretstores.local.env: a secret is the variable `prefix` + its name.
class EnvStore final : public Store {
 public:
  EnvStore(Metadata variables, std::string prefix)
      : variables_(std::move(variables)), prefix_(std::move(prefix)) {}

  [[nodiscard]] Result<std::string> get(std::string_view name, std::string_view key) const override;

 private:
  Metadata variables_;
  std::string prefix_;
};

}  // namespace pillion::secrets
