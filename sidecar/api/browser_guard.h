#pragma once

#include <cstdint>

#include "components/base/result.h"
#include "sidecar/api/backend.h"
#include "sidecar/net/http.h"

// Any web page in an operator's browser can send requests to loopback, and by pointing its own
// domain there (DNS rebinding) it can read the answers too. This keeps such pages out.
namespace pillion::api {

enum class Guard : std::uint8_t {
  kNone,      // Dapr's routes, which --allowed-origins governs
  kBrowsers,  // other programs may call under any host name
  kPage,      // another site may link to it
  kAdmin,
};

// An error if the request is foreign.
Status check_origin(const Backend& backend, const net::Request& request, Guard guard);

}  // namespace pillion::api
