#pragma once

#include <string_view>

#include "sidecar/config/configuration.h"
#include "sidecar/delivery/target.h"
#include "sidecar/net/headers.h"

namespace pillion::app {

// The headers, or gRPC metadata, of a delivery: ours, and for a single message the broker's
// metadata too. A value that the protocol cannot carry is percent-encoded. A key is left out if
// the protocol cannot carry it, or if it would pose as a header of the sidecar.
net::Headers call_headers(const delivery::Call& call, config::Protocol protocol,
                          std::string_view app_token);

}  // namespace pillion::app
