#pragma once

#include <span>
#include <vector>

#include "components/broker/broker.h"
#include "components/broker/jetstream/catalog.h"
#include "components/broker/jetstream/client.h"

namespace pillion::broker::jetstream {

// Broker::publish(). Success means that a stream has stored the message just now.
Task<std::vector<Status>> publish(Client& client, Catalog& catalog,
                                  std::span<const Message> messages);

}  // namespace pillion::broker::jetstream
