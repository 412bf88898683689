#pragma once

#include "sidecar/config/field.h"
#include "sidecar/config/subscription.h"

namespace pillion::config {

// A Subscription resource: dapr.io/v2alpha1 has `routes`, and dapr.io/v1alpha1 one `route`.
SubscriptionSpec read_subscription(const Field& document, bool has_routes);

}  // namespace pillion::config
