#pragma once

#include <vector>

#include "sidecar/delivery/plan.h"
#include "sidecar/delivery/target.h"

namespace pillion::delivery {

// One attempt: the plan's before guards in parallel, the handler, then its after guards in
// parallel. Each stage gets the parcels that have succeeded so far.
Task<std::vector<Reply>> call_with_guards(Target& target, const Call& call, const Plan& plan);

}  // namespace pillion::delivery
