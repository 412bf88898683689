#pragma once

#include <memory>

#include "components/broker/broker.h"
#include "components/broker/rabbitmq/connection.h"

namespace pillion::broker::rabbitmq {

// Declares the subscription's queue and consumes from it, on a channel of `connector`'s
// connection. `connector` and `options` must outlive the Consumer.
Task<Result<std::unique_ptr<Consumer>>> make_consumer(Connector& connector, const Options& options,
                                                      ConsumerOptions consumer);

}  // namespace pillion::broker::rabbitmq
