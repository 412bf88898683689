#pragma once

#include <memory>
#include <string>

#include "sidecar/config/subscription.h"
#include "sidecar/delivery/controls.h"
#include "sidecar/delivery/plan.h"
#include "sidecar/delivery/target.h"
#include "sidecar/delivery/terms.h"
#include "sidecar/telemetry/metrics.h"
#include "sidecar/telemetry/tracer.h"

namespace pillion::delivery {

// Of the calls that reached the app.
struct Totals {
  std::uint64_t succeeded = 0;  // messages
  std::uint64_t failed = 0;     // messages with any other answer, each attempt counted
  std::uint64_t calls = 0;
  Duration call_time{};
};

// What the parts of one running subscription share. It outlives them all.
struct Context {
  const config::SubscriptionSpec spec;
  const Plan plan;
  const Terms terms;
  const std::shared_ptr<Controls> controls;
  const std::shared_ptr<Target> target;
  telemetry::Tracer& tracer;
  telemetry::Metrics& metrics;

  publish::Pubsub& pubsub = controls->pubsub();
  telemetry::SubscriptionMetrics series = metrics.subscription(spec.pubsub, spec.topic, plan.name);
  std::size_t in_flight = 0;  // calls to the app
  std::string last_failure;   // of a delivery
  Totals totals;
};

}  // namespace pillion::delivery
