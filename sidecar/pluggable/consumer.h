#pragma once

#include <memory>

#include "components/broker/broker.h"
#include "sidecar/pluggable/link.h"

namespace pillion::pluggable {

// Opens a PullMessages stream, and another whenever it ends. The protocol has no groups: the
// component takes its own from the consumerID that it had with Init.
Task<Result<std::unique_ptr<broker::Consumer>>> subscribe(Link& link,
                                                          broker::ConsumerOptions options);

}  // namespace pillion::pluggable
