#pragma once

#include <memory>

#include "components/broker/broker.h"
#include "components/broker/jetstream/catalog.h"
#include "components/broker/jetstream/client.h"

namespace pillion::broker::jetstream {

// Listens to the push consumer that `options` stand for. `client` and `catalog` must outlive it.
Task<Result<std::unique_ptr<Consumer>>> open_consumer(Client& client, Catalog& catalog,
                                                      ConsumerOptions options);

}  // namespace pillion::broker::jetstream
