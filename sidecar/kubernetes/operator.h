#pragma once

#include <memory>

#include "sidecar/config/source.h"

namespace pillion::kubernetes {

// The resources of our namespace, as Dapr's operator lists and streams them over mutual TLS. While
// the control plane is out of reach, the source keeps what it had and tries again for ever.
// Fails on what no waiting can mend. The arguments must outlive it.
// Requires: flags.control_plane is set.
Result<std::unique_ptr<config::Source>> make_operator_source(
    const config::Flags& flags, const config::Environment& environment);

}  // namespace pillion::kubernetes
