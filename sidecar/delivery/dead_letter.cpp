#include "sidecar/delivery/dead_letter.h"

#include "components/async/scope.h"
#include "sidecar/publish/options.h"

namespace pillion::delivery {
namespace {

constexpr Duration kPatience = 30s;

broker::Message without_expiry(const Parcel& parcel) {
  broker::Message message = parcel.message();
  if (parcel.structured() && parcel.event().find("expiration")) {
    message.body = parcel.event().without("expiration");
  }
  std::erase_if(message.metadata, [](const auto& pair) {
    return publish::is_ttl_key(pair.first) || pair.first == "ce_expiration";
  });
  return message;
}

}  // namespace

Task<Status> send_dead_letter(const Parcel& parcel, publish::Pubsub& pubsub,
                              std::string_view topic) {
  if (!pubsub.spec().scopes.may_publish(topic)) {
    co_return Error::invalid("this app may not publish to it");
  }
  broker::Message letter = without_expiry(parcel);
  letter.topic = pubsub.broker_topic(topic);
  letter.metadata.insert_or_assign("pubsubName", pubsub.name());
  const std::span letters(&letter, 1);
  const auto results = co_await before(deadline_in(kPatience), pubsub.send(letters));
  if (!results) co_return Error::timeout("the broker did not take it in time");
  co_return results->front();
}

}  // namespace pillion::delivery
