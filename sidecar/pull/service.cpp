#include "sidecar/pull/service.h"

#include "components/base/random.h"
#include "sidecar/pull/records.h"

namespace pillion::pull {
namespace {

// How long a handover may take once a reload has replaced its subscription.
constexpr Duration kReloadPatience = 30s;

}  // namespace

Status Service::apply(const config::Resources& resources) {
  const Result<std::shared_ptr<Topic>> chosen = choose(resources);
  std::shared_ptr<Topic> old = std::exchange(topic_, chosen ? *chosen : nullptr);
  if (old && old != topic_) closing_.spawn(close(std::move(old), deadline_in(kReloadPatience)));
  return chosen ? Status() : chosen.error();
}

Task<publish::Outcome> Service::publish(const publish::Caller& caller, Message message) {
  const Settings settings = topic_->settings;
  Metadata metadata{{"ttlInSeconds", std::to_string(settings.time_to_live / 1s)}};
  if (message.id.empty()) {
    message.id = random_uuid();
  } else {
    metadata.emplace("pillion.idempotencyKey", message.id);
  }
  const std::string event = to_event(message, flags_.app_id);
  const publish::Entry entry{.payload = event, .content_type = "application/cloudevents+json"};
  const publish::Request request{caller, settings.pubsub, settings.topic, std::move(metadata),
                                 std::span(&entry, 1)};
  co_return co_await publisher_.publish(request);
}

Task<Result<std::shared_ptr<Handover>>> Service::receive(Order order) {
  if (const Status legal = check(order.subscription); !legal) co_return legal.error();
  if (order.filter && !order.filter->empty()) {
    const Result<sql::Filter> filter = sql::Filter::compile(*order.filter);
    if (!filter) co_return filter.error().in("Filter is not valid");
  }
  const std::shared_ptr<Topic> topic = topic_;
  const auto found = co_await topic->find(order.subscription, order.filter.has_value());
  if (!found) co_return found.error();
  co_return co_await (*found)->receive(std::move(order));
}

Task<Result<bool>> Service::settle(std::string subscription, Acknowledgement acknowledgement) {
  if (const Status legal = check(subscription); !legal) co_return legal.error();
  const std::shared_ptr<Topic> topic = topic_;
  const auto found = co_await topic->find(std::move(subscription), false);
  if (!found) co_return found.error();
  co_return co_await (*found)->settle(std::move(acknowledgement));
}

Task<std::vector<std::shared_ptr<Subscription>>> Service::list(TimePoint deadline) {
  std::vector<std::shared_ptr<Subscription>> all;
  const std::shared_ptr<Topic> topic = topic_;
  if (!topic || flags_.test_mode) co_return all;
  co_await before(deadline, topic->refresh(std::nullopt));
  for (const auto& [name, subscription] : topic->subscriptions) all.push_back(subscription);
  co_return all;
}

void Service::end_waits() {
  if (!topic_) return;
  topic_->closed = true;
  for (const auto& [name, subscription] : topic_->subscriptions) subscription->end_waits();
}

Task<> Service::stop(TimePoint deadline) {
  if (topic_) co_await close(topic_, deadline);
  co_await closing_.join(deadline);
}

// Null if the API is to be off.
Result<std::shared_ptr<Service::Topic>> Service::choose(const config::Resources& resources) const {
  Result<std::optional<Settings>> read = read_settings(resources);
  if (!read) return read.error();
  const std::optional<Settings> settings = flags_.has_embedded_broker() ? Settings() : *read;
  const auto found = settings ? pubsubs_.find(settings->pubsub) : pubsubs_.end();
  if (found == pubsubs_.end()) return std::shared_ptr<Topic>();
  const std::shared_ptr<publish::Pubsub>& pubsub = found->second;
  if (topic_ && topic_->pubsub == pubsub && topic_->settings == *settings) return topic_;
  if (pubsub->ledger() == nullptr) return pubsub->no_ledger("pillion.pull");
  if (!pubsub->capabilities().named_groups) {
    return Error::invalid(fmt::format("{}: pillion.pull needs named groups, which {} lacks",
                                      pubsub->spec().describe(), pubsub->spec().type));
  }
  return std::make_shared<Topic>(Topic{*settings, pubsub, metrics_});
}

Status Service::check(std::string_view subscription) const {
  if (flags_.test_mode) return Error::invalid("nothing is delivered in test mode");
  return check_name(subscription);
}

Task<> Service::close(std::shared_ptr<Topic> topic, TimePoint deadline) {
  topic->closed = true;
  Scope stopping;
  for (const auto& [name, one] : topic->subscriptions) stopping.spawn(one->stop(deadline));
  co_await stopping.join();
}

Task<Result<std::shared_ptr<Subscription>>> Service::Topic::find(std::string name, bool create) {
  if (!subscriptions.contains(name)) {
    std::optional<std::string> new_name;
    if (create) new_name = name;
    const Status refreshed = co_await refresh(std::move(new_name));
    if (!refreshed) co_return refreshed.error();
  }
  const auto found = subscriptions.find(name);
  if (found != subscriptions.end()) co_return found->second;
  co_return Error::invalid(fmt::format("Subscription {} does not exist", name));
}

Task<Status> Service::Topic::refresh(std::optional<std::string> new_name) {
  if (!pubsub->spec().scopes.may_subscribe(settings.topic)) {
    co_return Error::invalid(fmt::format("this app may not subscribe to topic {}", settings.topic));
  }
  const std::string key = pubsub->ledger_name("pulling", pubsub->broker_topic(settings.topic),
                                              pubsub->spec().consumer_id);
  Status status = co_await pubsub->open();
  if (status && new_name) status = co_await add_name(*pubsub->ledger(), key, *new_name);
  if (!status) co_return status;
  const auto names = co_await read_names(*pubsub->ledger(), key);
  if (!names) co_return names.error();
  for (const std::string& name : *names) {
    if (subscriptions.contains(name)) continue;
    const auto made = std::make_shared<Subscription>(name, settings, pubsub, metrics);
    subscriptions.emplace(name, made);
    if (closed) made->end_waits();
  }
  co_return Status{};
}

}  // namespace pillion::pull
