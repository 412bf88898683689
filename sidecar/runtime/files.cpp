#include "sidecar/runtime/files.h"

#include "components/async/scope.h"
#include "components/base/log.h"
#include "sidecar/delivery/plan.h"

namespace pillion::runtime {

Result<Files> Files::read(const config::Flags& flags, const config::Environment& environment) {
  auto configuration = config::load_configuration(flags.config_files, environment);
  if (!configuration) return configuration.error();
  auto resources = config::load_resources(flags, environment, *configuration);
  if (!resources) return resources.error();
  for (const config::SubscriptionSpec& spec : resources->subscriptions) {
    const Result<delivery::Plan> plan = delivery::Plan::compile(spec, flags.resource_paths);
    if (!plan) return plan.error();
  }
  return Files{std::move(*configuration), std::move(*resources)};
}

Reloader::Reloader(const config::Flags& flags, const config::Environment& environment)
    : flags_(flags), environment_(environment), watcher_(flags) {}

Task<> Reloader::run(const Files& current, Apply apply) {
  Scope following;
  following.spawn(follow_edits(current));
  for (TimePoint retry = kNever;;) {
    if (!stale_) co_await became_stale_.wait(retry);
    stale_ = false;
    const Status status = co_await reload(current, apply);
    retry = !status && status.error().retryable() ? deadline_in(5s) : kNever;
    const std::string refusal = status ? "" : status.error().message;
    if (!status && refusal != last_refusal_) {
      log::error("the old configuration stays in force: {}", refusal);
    }
    last_refusal_ = refusal;
  }
}

void Reloader::request() {
  last_refusal_.clear();
  stale_ = true;
  became_stale_.notify();
}

void Reloader::log_warnings(const Files& files) {
  std::set<std::string> present;
  for (const auto* warnings : {&files.configuration.warnings, &files.resources.warnings}) {
    for (const std::string& warning : *warnings) {
      if (present.insert(warning).second && !warnings_.contains(warning)) log::warn("{}", warning);
    }
  }
  warnings_ = std::move(present);
}

Task<> Reloader::follow_edits(const Files& current) {
  for (;;) {
    co_await watcher_.changed();
    if (!current.configuration.hot_reload()) continue;
    stale_ = true;
    became_stale_.notify();
  }
}

Task<Status> Reloader::reload(const Files& current, const Apply& apply) {
  Result<Files> files = Files::read(flags_, environment_);
  if (!files) co_return files.error();
  log_warnings(*files);
  if (*files == current) co_return Status{};
  co_return co_await apply(std::move(*files));
}

}  // namespace pillion::runtime
