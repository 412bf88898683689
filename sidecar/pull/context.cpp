#include "sidecar/pull/context.h"

#include "components/base/log.h"

namespace pillion::pull {

using delivery::Parcel;

Context::Context(std::string its_name, Settings its_settings, std::shared_ptr<publish::Pubsub> on,
                 telemetry::Metrics& its_metrics)
    : name(std::move(its_name)),
      settings(std::move(its_settings)),
      controls(std::make_shared<delivery::Controls>(std::move(on), settings.topic, group_name)),
      metrics(its_metrics) {}

bool Context::expires(const Parcel& stored) {
  const Duration retention = pubsub.rules(settings.topic).retention.value_or(Duration::max());

  // A redriven message counts as published anew, and its blob is pinned.
  const auto blob_expiry = pubsub.claim_check().expiry(stored.message().body);
  const bool expired =
      stored.too_old(std::min(retention, settings.time_to_live)) ||
      (blob_expiry && stored.published_at() < *blob_expiry && *blob_expiry < wall_time());
  if (expired) series.discarded(telemetry::Discard::kExpired);
  return expired;
}

Task<Result<const Parcel*>> Context::redeem(const Parcel& stored,
                                            std::optional<Parcel>& room) const {
  if (!pubsub.claim_check().is_reference(stored.message().body)) co_return &stored;
  broker::Delivery original{.message = stored.message(), .identity = stored.identity()};
  const Status redeemed = co_await pubsub.claim_check().redeem(original.message);
  if (!redeemed) co_return redeemed.error();
  co_return &room.emplace(std::move(original), pubsub, false);
}

Task<Status> Context::dead_letter(const Parcel& stored, std::string reason) {
  delivery::DeadLetterQueue queue(*controls);
  Status added = co_await queue.add(stored, reason);
  if (!added) co_return added;
  log::warn("pull subscription {} has a new dead letter: {}", name, reason);
  series.dead_lettered();
  co_return Status{};
}

void Context::count_handled(std::size_t messages) const {
  constexpr auto kSuccess = telemetry::Outcome::kSuccess;
  const auto topic = metrics.topic(settings.pubsub, settings.topic);
  for (std::size_t i = 0; i < messages; ++i) topic->ingress(kSuccess, kSuccess, std::nullopt);
}

}  // namespace pillion::pull
