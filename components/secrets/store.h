#pragma once

#include <string>
#include <string_view>

#include "components/base/result.h"

namespace pillion::secrets {

// Where a secretKeyRef is looked up. A secret has a name and one or more keys; if it has just one
// value, its key is its name.
class Store {
 public:
  virtual ~Store() = default;

  // A secret that is missing is an error that names it; one that is empty is not.
  [[nodiscard]] virtual Result<std::string> get(std::string_view name,
                                                std::string_view key) const = 0;

 protected:
  static Error no_such_key(std::string_view name, std::string_view key) {
    return Error::invalid("secret \"" + std::string(name) + "\" has no key \"" + std::string(key) +
                          '"');
  }
};

}  // namespace pillion::secrets
