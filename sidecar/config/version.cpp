#include "sidecar/config/version.h"

namespace pillion::config {

std::string_view pillion_version() { return PILLION_VERSION; }

}  // namespace pillion::config
