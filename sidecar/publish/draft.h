#pragma once

#include <optional>
#include <string>

#include "components/broker/broker.h"

namespace pillion::publish {

struct Receipt {
  Status status;   // success means that the broker, or the ledger, has it
  std::string id;  // the event's, or for a repeat the first one's; empty for a raw payload
};

// One entry of a publish, checked and wrapped, on its way to the broker.
struct Draft {
  broker::Message message;
  std::optional<Duration> delay;
  std::string idempotency_key;
  std::string test_id;
  Receipt receipt;
  bool done = false;  // its receipt is final, so it is not to be sent
};

}  // namespace pillion::publish
