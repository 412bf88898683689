#pragma once

#include <string_view>

namespace pillion::config {

// The release of daprd that pillion stands in for. Launchers and SDKs see this one.
inline constexpr std::string_view kDaprVersion = "1.18.1";

// pillion's own release.
std::string_view pillion_version();

}  // namespace pillion::config
