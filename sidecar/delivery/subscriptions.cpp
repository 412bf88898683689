#include "sidecar/delivery/subscriptions.h"

#include <algorithm>

#include "components/base/log.h"
#include "components/base/text.h"
#include "sidecar/state/name.h"

namespace pillion::delivery {
namespace {

using Spec = config::SubscriptionSpec;

// How long running calls may take when a reload or an unhealthy app stops their subscription.
constexpr Duration kDrainPatience = 30s;
// An SDK may hold a stream open and never answer again.
constexpr Duration kStreamPatience = 5s;

bool is_stream(const Spec& spec) { return spec.source == Spec::Source::kStreaming; }

Task<> measure_one(std::shared_ptr<Subscription> subscription, TimePoint deadline) {
  co_await subscription->backlog(deadline);
}

}  // namespace

Subscriptions::Subscriptions(const config::Flags& flags, const publish::Pubsubs& pubsubs,
                             telemetry::Metrics& metrics, telemetry::Tracer& tracer)
    : flags_(flags), pubsubs_(pubsubs), metrics_(metrics), tracer_(tracer) {}

void Subscriptions::declare(const Specs& specs) {
  // As in daprd, a new or edited one comes after those that were there.
  std::erase_if(declared_, [&](const Spec& old) { return std::ranges::count(specs, old) == 0; });
  for (const Spec& spec : specs) {
    if (std::ranges::count(declared_, spec) == 0) declared_.push_back(spec);
  }
  reconcile();
  for (const Entry& live : live_) {
    const auto current = pubsubs_.find(live.spec.pubsub);
    if (current == pubsubs_.end() || current->second.get() != &live.controls->pubsub()) {
      live.running->stop(deadline_in(kDrainPatience));
    }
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
  Entry entry = make_entry(spec);
  start(entry, std::move(stream));
  if (!entry.refusal) return entry.refusal.error();
  return entry.running;
}

Task<> Subscriptions::started() {
  for (const std::list<Entry> all = live_; const Entry& entry : all) {
    [[maybe_unused]] const Status logged = co_await entry.running->started();
  }
}

std::vector<Subscriptions::Entry> Subscriptions::list() const {
  std::vector<Entry> entries = wanted_;
  for (const Entry& live : live_) {
    if (is_stream(live.spec) && !live.running->stopping()) entries.push_back(live);
  }
  return entries;
}

const std::optional<Grants>& Subscriptions::grants() {
  if (!std::exchange(grants_stale_, false)) return grants_;
  grants_.reset();
  for (const Entry& entry : list()) {
    for (const auto& [key, text] : entry.spec.metadata) {
      if (!equal_ignoring_case(key, kCanInvokeKey)) continue;
      if (!grants_) grants_.emplace();
      const Result<Grants> more = read_grants(text, flags_.resource_paths);
      if (more)
        grants_->insert(grants_->end(), more->begin(), more->end());  // else it grants nothing
    }
  }
  return grants_;
}

Task<> Subscriptions::measure(TimePoint deadline) {
  Scope measuring;
  for (const Entry& live : live_) measuring.spawn(measure_one(live.running, deadline));
  co_await measuring.join();
}

void Subscriptions::stop(TimePoint deadline) {
  stopping_ = true;
  for (const Entry& live : live_) {
    live.running->stop(is_stream(live.spec) ? std::min(deadline, deadline_in(kStreamPatience))
                                            : deadline);
  }
}

Task<bool> Subscriptions::stopped() {
  co_await runs_.join();
  co_return !broke_off_;
}

// Of those with one id, the last that the app lists wins, else the first that is declared.
std::vector<Subscriptions::Entry> Subscriptions::choose() {
  std::vector<Entry> chosen;
  std::map<std::string, std::size_t> places;
  for (const Specs* specs : {&declared_, &discovered_}) {
    for (const Spec& spec : *specs) {
      Entry entry = make_entry(spec);
      const auto [place, is_new] = places.emplace(entry.id, chosen.size());
      if (is_new) {
        chosen.push_back(std::move(entry));
      } else if (specs == &discovered_) {
        chosen[place->second] = std::move(entry);
      }
    }
  }
  return chosen;
}

Subscriptions::Entry Subscriptions::make_entry(Spec spec) {
  const std::string name = Plan::name_of(spec);
  Entry entry{.id = name.empty() ? state::join_name({spec.pubsub, spec.topic})
                                 : state::join_name({spec.pubsub, spec.topic, name}),
              .spec = std::move(spec)};
  const auto pubsub = pubsubs_.find(entry.spec.pubsub);
  if (pubsub == pubsubs_.end()) return entry;
  std::weak_ptr<Controls>& shared = controls_[entry.id];
  entry.controls = shared.lock();
  if (!entry.controls || &entry.controls->pubsub() != pubsub->second.get()) {
    shared = entry.controls = std::make_shared<Controls>(pubsub->second, entry.spec.topic, name);
  }
  return entry;
}

void Subscriptions::reconcile() {
  if (stopping_) return;
  grants_stale_ = true;
  std::map<std::string, Entry> old;
  for (Entry& entry : std::exchange(wanted_, choose())) old.emplace(entry.id, std::move(entry));
  for (Entry& entry : wanted_) {
    if (!app_) break;
    const auto was = old.find(entry.id);
    if (was != old.end() && was->second.spec == entry.spec &&
        was->second.controls == entry.controls) {
      entry = std::move(old.extract(was).mapped());
    }
    if (entry.running || !entry.refusal) continue;
    start(entry, app_);
    if (!entry.refusal) log::error("{}", entry.refusal.error().message);
  }
  for (const auto& [id, unwanted] : old) {
    if (unwanted.running) unwanted.running->stop(deadline_in(kDrainPatience));
  }
}

void Subscriptions::start(Entry& entry, std::shared_ptr<Target> target) {
  Result<std::shared_ptr<Subscription>> made = make(entry, std::move(target));
  if (!made) {
    entry.refusal = made.error();
    return;
  }
  entry.running = std::move(*made);
  runs_.spawn(run(entry));
}

Result<std::shared_ptr<Subscription>> Subscriptions::make(const Entry& entry,
                                                          std::shared_ptr<Target> target) {
  const Spec& spec = entry.spec;
  if (!entry.controls) {
    return Error::invalid(fmt::format("{}: pubsub {} is not found", spec.origin, spec.pubsub));
  }
  const publish::Pubsub& pubsub = entry.controls->pubsub();
  if (!pubsub.spec().scopes.may_subscribe(spec.topic)) {
    return Error::invalid(fmt::format("subscription to topic '{}' on pubsub '{}' is not allowed",
                                      spec.topic, spec.pubsub));
  }
  Result<Plan> plan = Plan::compile(spec, flags_.resource_paths);
  if (!plan) return plan.error();
  Result<Terms> terms = Terms::settle(spec, *plan, pubsub);
  if (!terms) return terms.error();
  return std::make_shared<Subscription>(spec, std::move(*plan), std::move(*terms), entry.controls,
                                        std::move(target), tracer_, metrics_);
}

Task<> Subscriptions::run(Entry entry) {
  const auto place = live_.insert(live_.end(), entry);
  grants_stale_ = true;
  Task<bool> life = flags_.test_mode ? entry.running->stay_idle() : entry.running->run();
  const bool finished = co_await life;
  if (!finished && stopping_ && !is_stream(entry.spec)) broke_off_ = true;
  live_.erase(place);
  grants_stale_ = true;
  std::erase_if(controls_, [](const auto& pair) { return pair.second.expired(); });
}

}  // namespace pillion::delivery
