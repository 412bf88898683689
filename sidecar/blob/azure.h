#pragma once

#include "sidecar/blob/http_store.h"

namespace pillion::blob::azure {

// `bindings.azure.blobstorage`, with a shared key. `default_container` may be empty, and then the
// settings must name one.
Result<std::unique_ptr<Store>> make(SettingsReader& settings, std::string_view default_container);

}  // namespace pillion::blob::azure
