#pragma once

#include <memory>
#include <optional>
#include <string>

#include "sidecar/delivery/dead_letters.h"
#include "sidecar/pull/settings.h"
#include "sidecar/telemetry/metrics.h"

namespace pillion::pull {

// What the parts of one pull subscription share. It outlives them all.
struct Context {
  // Requires: the pub/sub has a ledger.
  Context(std::string its_name, Settings its_settings, std::shared_ptr<publish::Pubsub> on,
          telemetry::Metrics& its_metrics);

  // Whether a message, as the broker or the shelf has it, is past its time to live. If so it is
  // counted as discarded.
  [[nodiscard]] bool expires(const delivery::Parcel& stored);
  // `stored` itself; or, if that is a claim check's reference, the original, made in `room`.
  Task<Result<const delivery::Parcel*>> redeem(const delivery::Parcel& stored,
                                               std::optional<delivery::Parcel>& room) const;
  Task<Status> dead_letter(const delivery::Parcel& stored, std::string reason);
  // Counts messages that a caller has completed, or had deleted.
  void count_handled(std::size_t messages) const;

  // Tells the callers who wait that the shelf has more to take.
  void announce() {
    ++announcements;
    changed.notify();
  }

  const std::string name;
  const Settings settings;
  // No push subscription's name has a dot, so neither kind can have the other's group.
  const std::string group_name = "pull." + name;
  const std::shared_ptr<delivery::Controls> controls;
  publish::Pubsub& pubsub = controls->pubsub();
  ledger::Ledger& ledger = *pubsub.ledger();
  const std::string& shelf = controls->shelf()->name();
  telemetry::Metrics& metrics;
  telemetry::SubscriptionMetrics series =
      metrics.subscription(settings.pubsub, settings.topic, group_name);

  std::uint64_t announcements = 0;
  Signal changed;
};

}  // namespace pillion::pull
