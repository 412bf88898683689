#pragma once

#include <memory>
#include <string_view>

#include "components/base/result.h"
#include "components/base/settings.h"

namespace pillion {

// What serves a component type behind a port. `make` does no I/O.
template <class Port>
struct Driver {
  std::string_view type;
  Result<std::unique_ptr<Port>> (*make)(SettingsReader&);
};

}  // namespace pillion
