#pragma once

#include <memory>

#include "components/base/settings.h"
#include "components/blob/store.h"

namespace pillion::blob::local {

// `bindings.localstorage`: a file for each blob, in the folder `rootPath`.
Result<std::unique_ptr<Store>> make(SettingsReader& settings);

}  // namespace pillion::blob::local
