#pragma once

#include <cstdint>
#include <string>

#include "sidecar/cli/remote.h"

namespace pillion::cli {

// One subscription of a running sidecar.
struct Subscription {
  Remote remote;
  std::string id;
  std::uint64_t dead_letters = 0;  // also if the sidecar does not know

  // The admin route for `action`.
  [[nodiscard]] std::string route(std::string_view action) const;
};

// The one that the first operand names: by its id or, if no other has it, its name or topic.
Task<Attempt<Subscription>> choose_subscription(const Call& call);

inline constexpr std::string_view kNamingSubscriptions =
    "SUBSCRIPTION is an id from \"pillion subscriptions\", or a topic or name that only one has.";

}  // namespace pillion::cli
