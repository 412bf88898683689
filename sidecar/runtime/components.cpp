#include "sidecar/runtime/components.h"

#include "components/base/backoff.h"
#include "components/base/log.h"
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

Task<Status> Components::connect() { return open_all(pubsubs_, Patience::kEndless); }

Task<Status> Components::reload(const config::Resources& resources) {
  Result<Staged> staged = stage(resources);
  if (!staged) co_return staged.error();
  const Status opened = co_await open_all(staged->pubsubs, Patience::kInitTimeout);
  if (opened) commit(std::move(*staged));
  co_return opened;
}

Result<Components::Staged> Components::stage(const config::Resources& resources) {
  Staged staged;
  if (flags_.resource_paths.empty()) {
    const Result<config::ComponentSpec> spec = embedded_default(flags_, environment_);
    const Status status = spec ? stage(*spec, resources.resiliency, staged) : spec.error();
    if (!status) log::warn("there is no embedded broker: {}", status.error().message);
  }
  for (const config::ComponentSpec& spec : resources.components) {
    if (!spec.is_pubsub()) {
      if (spec.problem) {
        skip(spec, spec.problem->message);
      } else if (!spec.is_secret_store()) {
        skip(spec, spec.type + " is not supported by pillion");
      }
      continue;
    }
    const Status status = stage(spec, resources.resiliency, staged);
    if (status) continue;
    metrics_.component_failed(spec.type, spec.name, "creation");
    if (!spec.ignore_errors) return status.error();
    skip(spec, status.error().message);
  }
  return staged;
}

Status Components::stage(const config::ComponentSpec& spec, const config::Resiliency& resiliency,
                         Staged& staged) {
  using resilience::Policy;
  auto inbound = Policy::make(resiliency, spec.name, Policy::Direction::kInbound, metrics_);
  if (!inbound) return inbound.error();
  auto outbound = Policy::make(resiliency, spec.name, Policy::Direction::kOutbound, metrics_);
  if (!outbound) return outbound.error();
  auto pubsub = make(spec);
  if (!pubsub) return pubsub.error();
  staged.pubsubs.emplace(spec.name, std::move(*pubsub));
  staged.policies[spec.name] = {std::move(*inbound), std::move(*outbound)};
  return {};
}

Result<std::shared_ptr<publish::Pubsub>> Components::make(const config::ComponentSpec& spec) {
  if (spec.problem) return *spec.problem;
  const auto running = pubsubs_.find(spec.name);
  if (running != pubsubs_.end() && running->second->spec() == spec) return running->second;

  SettingsReader settings(spec.settings, spec.describe());
  settings.text("consumerID");
  auto broker = make_broker(spec, settings);
  if (!broker) return broker.error();
  if (const Status read = settings.finish(); !read) return read.error();
  return std::make_shared<publish::Pubsub>(spec, std::move(*broker));
}

Task<Status> Components::open_all(publish::Pubsubs& pubsubs, Patience patience) {
  if (flags_.resource_paths.empty()) co_return Status{};  // the embedded default waits for its use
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
}

void Components::skip(const config::ComponentSpec& spec, std::string_view reason) {
  std::string warning = fmt::format("{} is skipped: {}", spec.describe(), reason);
  if (warned_.insert(warning).second) log::warn("{}", warning);
}

}  // namespace pillion::runtime
