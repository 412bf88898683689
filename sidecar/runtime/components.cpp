#include "sidecar/runtime/components.h"

#include <algorithm>

#include "cloudevents/json.h"
#include "components/base/backoff.h"
#include "components/base/log.h"
#include "components/base/remark.h"
#include "components/base/text.h"
#include "sidecar/runtime/drivers.h"

namespace pillion::runtime {
namespace {

Result<config::ComponentSpec> embedded_default(const config::Flags& flags,
                                               const config::Environment& environment) {
  const Result<std::string> folder = flags.data_folder();
  if (!folder) return folder.error();
  return config::make_component("pubsub", "pubsub.sqlite",
                                {{"path", *folder + "/pubsub.db", "--data-dir"}}, flags,
                                environment);
}

constexpr std::string_view kStoreKey = "pillion.claimCheckStore";

// The first fault of a component. The others are remarks, as those of a SettingsReader are.
class Faults {
 public:
  // Gives whether there is a value.
  template <class Outcome>
  bool passes(const Outcome& outcome) {
    if (outcome) return true;
    if (first_) {
      first_ = outcome.error();
    } else if (outcome.error().message != first_.error().message) {
      write_remark(log::Level::kDebug, Remark::kRefused, {}, outcome.error().message);
    }
    return false;
  }

  [[nodiscard]] const Status& first() const { return first_; }

 private:
  Status first_;
};

// The component that `key` names; null if that is not set.
Result<const config::ComponentSpec*> find_named(SettingsReader& settings, std::string_view key,
                                                const config::Resources& resources) {
  const std::string name = settings.text(key);
  if (name.empty()) return nullptr;
  std::vector<std::string_view> names;
  for (const config::ComponentSpec& spec : resources.components) {
    if (spec.name == name && spec.problem) return *spec.problem;
    if (spec.name == name) return &spec;
    names.push_back(spec.name);
  }
  settings.refuse(key, "names no component in this app's scope" + did_you_mean(name, names));
  return nullptr;
}

Result<std::shared_ptr<ledger::Ledger>> read_ledger(const config::ComponentSpec* spec) {
  if (spec == nullptr) return std::shared_ptr<ledger::Ledger>();
  SettingsReader settings(spec->settings, spec->describe());
  auto ledger = make_ledger(*spec, settings);
  if (!ledger) return ledger.error().in("pillion.ledger");
  if (const Status read = settings.finish(); !read) return read.error();
  return std::shared_ptr<ledger::Ledger>(std::move(*ledger));
}

// Only a pub/sub that serves the pull API has one.
std::string default_container(SettingsReader& pubsub) {
  const std::string pull = pubsub.text("pillion.pull");
  if (pull.empty() || parse_boolean(pull) == false) return {};
  const json::Value topic = json::parse(pull).value.field("topic");
  return "invictus" + to_lower(topic.is(json::Type::kNull) ? "pubsubv2router" : topic.string());
}

Result<publish::ClaimCheck::Options> read_claim_check(SettingsReader& pubsub,
                                                      const config::ComponentSpec* store_spec) {
  constexpr std::string_view kThresholdKey = "pillion.claimCheckThreshold";
  publish::ClaimCheck::Options options;
  if (store_spec == nullptr) {
    if (!pubsub.has(kStoreKey)) pubsub.ignore(kThresholdKey, "pillion.claimCheckStore is not set");
    pubsub.has(kThresholdKey);
    return options;
  }
  options.threshold = static_cast<std::size_t>(
      pubsub.integer(kThresholdKey, static_cast<std::int64_t>(options.threshold)));
  SettingsReader settings(store_spec->settings, store_spec->describe());
  settings.ignore("direction", "the app cannot call a claim check store");
  auto store = make_blob_store(*store_spec, settings, default_container(pubsub));
  if (!store) return store.error().in(std::string(kStoreKey));
  if (const Status read = settings.finish(); !read) return read.error();
  options.store = std::move(*store);
  return options;
}

void check_group(const config::ComponentSpec& spec, SettingsReader& settings) {
  const auto written = spec.stable_values.find("consumerid");
  if (written == spec.stable_values.end() || written->second.find("{uuid}") == std::string::npos) {
    return;
  }
  settings.warn_of_loss("consumerID",
                        "with {uuid} in it, a group of that name ends at each restart, and its "
                        "backlog is never delivered",
                        "take {uuid} out of consumerID");
}

// Destroyed at once, it would repeat the delayed messages that it was publishing.
Task<> retire(std::shared_ptr<publish::Pubsub> pubsub) { co_await pubsub->stop(deadline_in(15s)); }

}  // namespace

Components::Components(const config::Flags& flags, const config::Environment& environment,
                       telemetry::Metrics& metrics)
    : flags_(flags), environment_(environment), metrics_(metrics) {}

Status Components::load(const config::Resources& resources) {
  Result<Staged> staged = stage(resources);
  if (!staged) return staged.error();
  commit(std::move(*staged));
  return {};
}

void Components::survey(const config::Resources& resources, Skip on_skip) {
  on_skip_ = std::move(on_skip);
  if (Result<Staged> staged = stage(resources)) commit(std::move(*staged));
}

Task<Status> Components::connect() { return open_all(pubsubs_, Patience::kEndless); }

Task<Status> Components::reload(const config::Resources& resources) {
  Result<Staged> staged = stage(resources);
  if (!staged) co_return staged.error();
  const Status opened = co_await open_all(staged->pubsubs, Patience::kInitTimeout);
  const publish::Pubsubs candidates = opened ? pubsubs_ : staged->pubsubs;
  if (opened) commit(std::move(*staged));
  for (const auto& [name, pubsub] : candidates) {
    const auto current = pubsubs_.find(name);
    if (current == pubsubs_.end() || current->second != pubsub) retiring_.spawn(retire(pubsub));
  }
  co_return opened;
}

Task<> Components::stop(TimePoint deadline) {
  for (const auto& [name, pubsub] : pubsubs_) co_await pubsub->stop(deadline);
  co_await retiring_.join(deadline);
}

Result<Components::Staged> Components::stage(const config::Resources& resources) {
  Staged staged;
  if (flags_.has_embedded_broker()) {
    const Result<config::ComponentSpec> spec = embedded_default(flags_, environment_);
    const Status status = spec ? stage(*spec, resources, staged) : spec.error();
    if (!status) log::warn("there is no embedded broker: {}", status.error().message);
  }
  for (const config::ComponentSpec& spec : resources.components) {
    if (!spec.is_pubsub()) continue;
    const Status status = stage(spec, resources, staged);
    if (status) continue;
    metrics_.component_failed(spec.type, spec.name, "creation");
    if (!spec.ignore_errors && !on_skip_) return status.error();
    skip(spec, status.error().message);
  }
  for (const config::ComponentSpec& spec : resources.components) {
    const auto is_it = [&](const auto& named) {
      return std::ranges::count(named.second, spec) > 0;
    };
    if (spec.type.starts_with("outbox.")) continue;
    if (spec.is_pubsub() || std::ranges::any_of(staged.named, is_it)) continue;
    if (spec.problem) {
      skip(spec, spec.problem->message);
    } else if (can_be_ledger(spec.type)) {
      skip(spec, "pillion has no state API, and no pub/sub names this as its pillion.ledger");
    } else if (!spec.is_secret_store()) {
      skip(spec, spec.type + " is not supported by pillion");
    }
  }
  return staged;
}

Status Components::stage(const config::ComponentSpec& spec, const config::Resources& resources,
                         Staged& staged) {
  using resilience::Policy;
  const config::Resiliency& resiliency = resources.resiliency;
  auto inbound = Policy::make(resiliency, spec.name, Policy::Direction::kInbound, metrics_);
  if (!inbound) return inbound.error();
  auto outbound = Policy::make(resiliency, spec.name, Policy::Direction::kOutbound, metrics_);
  if (!outbound) return outbound.error();
  auto pubsub = make(spec, resources, staged);
  if (!pubsub) return pubsub.error();
  staged.pubsubs.emplace(spec.name, std::move(*pubsub));
  staged.policies[spec.name] = {std::move(*inbound), std::move(*outbound)};
  return {};
}

Result<std::shared_ptr<publish::Pubsub>> Components::make(const config::ComponentSpec& spec,
                                                          const config::Resources& resources,
                                                          Staged& staged) {
  if (spec.problem) return *spec.problem;
  SettingsReader settings(spec.settings, spec.describe());
  Faults faults;
  std::vector<config::ComponentSpec>& named = staged.named[spec.name];
  const auto find = [&](std::string_view key) -> const config::ComponentSpec* {
    const Result<const config::ComponentSpec*> other = find_named(settings, key, resources);
    if (!faults.passes(other) || *other == nullptr) return nullptr;
    named.push_back(**other);
    return *other;
  };
  const config::ComponentSpec* ledger_spec = find("pillion.ledger");
  const config::ComponentSpec* store_spec = find(kStoreKey);

  const auto running = pubsubs_.find(spec.name);
  if (running != pubsubs_.end() && running->second->spec() == spec && named_[spec.name] == named) {
    return running->second;
  }

  for (const char* read_elsewhere : {"consumerID", "pillion.pull"}) settings.text(read_elsewhere);
  check_group(spec, settings);
  auto topics = publish::read_topics(settings.text("pillion.topics"), flags_.resource_paths);
  if (!topics) settings.refuse("pillion.topics", topics.error().message);
  auto claims = read_claim_check(settings, store_spec);
  faults.passes(claims);
  auto broker = make_broker(spec, settings);
  // A driver that has failed for a cause of its own may not have asked for its keys.
  const bool was_read =
      faults.passes(broker) ||
      (!settings.status() && settings.status().error().message == broker.error().message);
  faults.passes(was_read ? settings.finish() : settings.status());
  auto ledger = read_ledger(ledger_spec);
  faults.passes(ledger);
  if (!faults.first()) return faults.first().error();
  claims->encloses_metadata = !(*broker)->capabilities().has_headers;
  return std::make_shared<publish::Pubsub>(spec, std::move(*broker),
                                           topics ? std::move(*topics) : publish::Topics(),
                                           std::move(*ledger), std::move(*claims));
}

Task<Status> Components::open_all(publish::Pubsubs& pubsubs, Patience patience) {
  // The embedded default waits for its first use, and test mode needs no broker.
  if (flags_.has_embedded_broker() || flags_.test_mode) co_return Status{};
  for (const publish::Pubsubs all = pubsubs; const auto& [name, pubsub] : all) {
    if (pubsub->is_open()) continue;
    const config::ComponentSpec& spec = pubsub->spec();
    const Status opened =
        co_await open(*pubsub, spec.ignore_errors ? Patience::kInitTimeout : patience);
    if (opened) {
      log::info("Component loaded: {} ({})", name, spec.type);
      metrics_.component_loaded(spec.type);
      continue;
    }
    metrics_.component_failed(spec.type, name, "init");
    if (!spec.ignore_errors) co_return opened.error().in(spec.describe());
    skip(spec, opened.error().message);
    pubsubs.erase(name);
  }
  co_return Status{};
}

Task<Status> Components::open(publish::Pubsub& pubsub, Patience patience) {
  const TimePoint deadline =
      patience == Patience::kEndless ? kNever : deadline_in(pubsub.spec().init_timeout);
  TimePoint next_log = now();
  for (int failures = 1;; ++failures) {
    const Status opened = co_await pubsub.open();
    if (opened || !opened.error().retryable() || now() >= deadline) co_return opened;
    if (now() >= next_log) {
      log::warn("waiting for the broker of pubsub {}: {}", pubsub.name(), opened.error().message);
      next_log = deadline_in(10s);
    }
    co_await sleep_until(std::min(deadline, deadline_in(kReconnectBackoff.after(failures))));
  }
}

void Components::commit(Staged staged) {
  for (const auto& [name, pubsub] : staged.pubsubs) pubsub->set_policies(staged.policies[name]);
  pubsubs_ = std::move(staged.pubsubs);
  named_ = std::move(staged.named);
}

void Components::skip(const config::ComponentSpec& spec, std::string_view reason) {
  if (on_skip_) return on_skip_(spec, reason);
  std::string warning = fmt::format("{} is skipped: {}", spec.describe(), reason);
  if (warned_.insert(warning).second) log::warn("{}", warning);
}

}  // namespace pillion::runtime
