#pragma once

#include <memory>

#include "components/broker/broker.h"
#include "components/broker/redis/group.h"
#include "components/broker/redis/notices.h"
#include "components/broker/redis/owners.h"

namespace pillion::broker::redis {

// A new member of `group`. It must not outlive `notices`.
std::unique_ptr<Consumer> make_consumer(Group group, const ConsumerOptions& options, Timing timing,
                                        Notices& notices);

}  // namespace pillion::broker::redis
