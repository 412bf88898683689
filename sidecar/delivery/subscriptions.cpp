#include "sidecar/delivery/subscriptions.h"

#include <algorithm>
#include <map>

#include "components/base/log.h"

namespace pillion::delivery {
namespace {

using Spec = config::SubscriptionSpec;

// How long running calls may take when a reload or an unhealthy app stops their subscription.
constexpr Duration kDrainPatience = 30s;
// An SDK may hold a stream open and never answer again.
constexpr Duration kStreamPatience = 5s;

// One subscription runs for each of these.
std::pair<std::string, std::string> identity(const Spec& spec) { return {spec.pubsub, spec.topic}; }

bool is_stream(const Subscription& subscription) {
  return subscription.spec().source == Spec::Source::kStreaming;
}

}  // namespace

Subscriptions::Subscriptions(const publish::Pubsubs& pubsubs, telemetry::Metrics& metrics,
                             telemetry::Tracer& tracer)
    : pubsubs_(pubsubs), metrics_(metrics), tracer_(tracer) {}

void Subscriptions::declare(const Specs& specs) {
  // As in daprd, a new or edited one comes after those that were there.
  std::erase_if(declared_, [&](const Spec& old) { return std::ranges::count(specs, old) == 0; });
  for (const Spec& spec : specs) {
    if (std::ranges::count(declared_, spec) == 0) declared_.push_back(spec);
  }
  reconcile();
  for (const std::shared_ptr<Subscription>& live : live_) {
    if (live->pubsub() != find_pubsub(live->spec().pubsub)) live->stop(deadline_in(kDrainPatience));
  }
}

void Subscriptions::discover(Specs specs) {
  discovered_ = std::move(specs);
  reconcile();
}

void Subscriptions::set_app(std::shared_ptr<Target> app) {
  app_ = std::move(app);
  reconcile();
}

Result<std::shared_ptr<Subscription>> Subscriptions::add_stream(const Spec& spec,
                                                                std::shared_ptr<Target> stream) {
  if (stopping_) return Error::unavailable("the sidecar is shutting down");
  return start(spec, std::move(stream));
}

Task<> Subscriptions::started() {
  for (const auto all = live_; const std::shared_ptr<Subscription>& subscription : all) {
    [[maybe_unused]] const Status logged = co_await subscription->started();
  }
}

Subscriptions::Specs Subscriptions::list() const {
  Specs specs;
  for (const Wanted& wanted : wanted_) {
    if (!wanted.running || !wanted.running->starting()) specs.push_back(wanted.spec);
  }
  for (const std::shared_ptr<Subscription>& live : live_) {
    if (is_stream(*live) && !live->starting()) specs.push_back(live->spec());
  }
  return specs;
}

Task<> Subscriptions::measure(TimePoint deadline) {
  const auto all = live_;
  Scope measuring;
  for (const auto& subscription : all) measuring.spawn(subscription->measure(deadline));
  co_await measuring.join();
}

void Subscriptions::stop(TimePoint deadline) {
  stopping_ = true;
  for (const std::shared_ptr<Subscription>& live : live_) {
    live->stop(is_stream(*live) ? std::min(deadline, deadline_in(kStreamPatience)) : deadline);
  }
}

Task<bool> Subscriptions::stopped() {
  co_await runs_.join();
  co_return !broke_off_;
}

// Of those with one identity, the last that the app lists wins, else the first that is declared.
Subscriptions::Specs Subscriptions::choose() const {
  Specs chosen;
  std::map<decltype(identity(Spec())), std::size_t> places;
  for (const Specs* specs : {&declared_, &discovered_}) {
    for (const Spec& spec : *specs) {
      const auto [place, is_new] = places.emplace(identity(spec), chosen.size());
      if (is_new) {
        chosen.push_back(spec);
      } else if (specs == &discovered_) {
        chosen[place->second] = spec;
      }
    }
  }
  return chosen;
}

std::shared_ptr<publish::Pubsub> Subscriptions::find_pubsub(const std::string& name) const {
  const auto found = pubsubs_.find(name);
  return found == pubsubs_.end() ? nullptr : found->second;
}

void Subscriptions::reconcile() {
  if (stopping_) return;
  std::vector<Wanted> old = std::exchange(wanted_, {});
  for (Spec& spec : choose()) {
    const auto pubsub = find_pubsub(spec.pubsub);
    const auto same = std::ranges::find_if(old, [&](const Wanted& was) {
      return was.tried && was.pubsub == pubsub && was.spec == spec;
    });
    Wanted& wanted = wanted_.emplace_back(Wanted{std::move(spec), pubsub, app_ != nullptr});
    if (!wanted.tried) continue;
    if (same != old.end()) {
      wanted.running = std::move(same->running);
    } else {
      auto running = start(wanted.spec, app_);
      if (running) wanted.running = std::move(*running);
      if (!running) log::error("{}", running.error().message);
    }
  }
  for (const Wanted& unwanted : old) {
    if (unwanted.running) unwanted.running->stop(deadline_in(kDrainPatience));
  }
}

Result<std::shared_ptr<Subscription>> Subscriptions::start(const Spec& spec,
                                                           std::shared_ptr<Target> target) {
  std::shared_ptr<publish::Pubsub> pubsub = find_pubsub(spec.pubsub);
  if (!pubsub) {
    return Error::invalid(fmt::format("{}: pubsub {} is not found", spec.origin, spec.pubsub));
  }
  if (!pubsub->spec().scopes.may_subscribe(spec.topic)) {
    return Error::invalid(fmt::format("subscription to topic '{}' on pubsub '{}' is not allowed",
                                      spec.topic, spec.pubsub));
  }
  Result<Plan> plan = Plan::compile(spec);
  if (!plan) return plan.error();
  auto subscription = std::make_shared<Subscription>(spec, std::move(*plan), std::move(pubsub),
                                                     std::move(target), metrics_, tracer_);
  runs_.spawn(run(subscription));
  return subscription;
}

Task<> Subscriptions::run(std::shared_ptr<Subscription> subscription) {
  const auto entry = live_.insert(live_.end(), subscription);
  const bool finished = co_await subscription->run();
  if (!finished && stopping_ && !is_stream(*subscription)) broke_off_ = true;
  live_.erase(entry);
}

}  // namespace pillion::delivery
