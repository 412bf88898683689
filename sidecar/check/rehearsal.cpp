#include "sidecar/check/rehearsal.h"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "components/base/text.h"
#include "sidecar/check/secrets.h"
#include "sidecar/config/component_resolver.h"
#include "sidecar/config/survey.h"
#include "sidecar/delivery/terms.h"
#include "sidecar/outbox/relays.h"
#include "sidecar/pull/service.h"
#include "sidecar/runtime/components.h"

namespace pillion::check {
namespace {

using config::ComponentSpec;
using config::SubscriptionSpec;
using enum Finding::Kind;

class Rehearsal {
 public:
  Rehearsal(const Input& input, const std::string& app, const config::Environment& environment,
            Report& report)
      : input_(input),
        any_app_(app.empty()),
        flags_{.app_id = any_app_ ? "app" : app, .resource_paths = input.folders},
        environment_(environment),
        report_(report) {}

  void run(const config::Configuration& configuration) {
    read(configuration);
    components_.survey(resources_, std::bind_front(&Rehearsal::skip, this));
    for (const ComponentSpec& spec : resources_.components) {
      if (!skipped_.contains(spec.name)) try_component(spec);
    }
    if (const auto pull = pull::read_settings(resources_); !pull) {
      report_.note(kRefused, pull.error().message);
    }
    for (const SubscriptionSpec& spec : resources_.subscriptions) try_subscription(spec);
  }

 private:
  void read(const config::Configuration& configuration) {
    std::vector<const config::Node*> roots;
    for (const Input::Document& document : input_.documents) {
      roots.push_back(&document.root);
      if (document.is_for(flags_.app_id)) report_.mark_seen(document.root.origin);
    }
    config::Survey survey = config::survey_resources(roots, flags_, environment_, configuration);
    for (const std::string& fault : survey.faults) report_.note(kRefused, fault);
    for (const std::string& warning : survey.resources.warnings) report_.note(kIgnored, warning);
    resources_ = std::move(survey.resources);
    resources_.components =
        resolve_what_is_at_hand(std::move(survey.components), flags_.app_id, environment_);
    for (const Input::Document& document : input_.documents) {
      if (document.kind == "Resiliency" && document.is_for(flags_.app_id) &&
          std::ranges::count(resources_.resiliency.names(), document.name) > 0) {
        report_.mark_used(document.root.origin);
      }
    }
  }

  void skip(const ComponentSpec& spec, std::string_view reason) {
    skipped_.insert(spec.name);
    if (spec.is_pubsub() || config::is_supported_store(spec)) return refuse(spec, reason);
    report_.note(kIgnored, spec.origin, reason);
  }

  void refuse(const ComponentSpec& spec, std::string_view reason) {
    report_.note(kRefused, spec.origin, reason);
    if (spec.ignore_errors) {
      report_.note(kWarning, spec.origin, "ignoreErrors lets the sidecar start without it");
    }
  }

  void try_component(const ComponentSpec& spec) {
    report_.mark_used(spec.origin);
    for (const Setting& setting : spec.settings) {
      if (setting.at_hand) continue;
      report_.note(kUnchecked, setting.origin,
                   setting.key + " is not at hand here; the sidecar does not start without it",
                   setting.key);
    }
    Status status;
    if (spec.is_pubsub()) {
      status = pull_.apply({.components = {spec}});
    } else if (spec.type.starts_with("outbox.")) {
      config::Resources alone{.components = {spec}};
      alone.components.front().ignore_errors = false;
      std::ranges::copy_if(resources_.components, std::back_inserter(alone.components),
                           &ComponentSpec::is_pubsub);
      status = relays_.check(alone);
    }
    if (!status) refuse(spec, status.error().message);
  }

  void try_subscription(const SubscriptionSpec& spec) {
    const auto [first, is_first] =
        subscribed_.try_emplace({spec.pubsub, spec.topic, delivery::Plan::name_of(spec)}, &spec);
    if (is_first) {
      report_.mark_used(spec.origin);
    } else {
      report_.note(kIgnored, spec.origin,
                   fmt::format("the subscription at {} has its topic already; to have both, give "
                               "one a pillion.name",
                               first->second->origin));
    }
    const Result<delivery::Plan> plan = delivery::Plan::compile(spec, flags_.resource_paths);
    if (!plan) report_.note(kRefused, spec.origin, plan.error().message);
    const publish::Pubsub* pubsub = find_pubsub(spec);
    if (pubsub == nullptr || !plan || !is_first) return;

    config::TopicScopes scopes = pubsub->spec().scopes;
    if (any_app_) scopes.protected_topics.clear();
    if (!scopes.may_subscribe(spec.topic)) {
      report_.note(kRefused, spec.origin,
                   fmt::format("the scopes of pubsub {} do not allow a subscription to topic {}",
                               spec.pubsub, spec.topic));
    }
    const Result<delivery::Terms> terms = delivery::Terms::settle(spec, *plan, *pubsub);
    const Status admitted = terms ? pubsub->admit(terms->consumer) : terms.error();
    if (!admitted) report_.note(kRefused, spec.origin, admitted.error().message);
  }

  // Says why, if there is none.
  const publish::Pubsub* find_pubsub(const SubscriptionSpec& spec) {
    const publish::Pubsubs& pubsubs = components_.pubsubs();
    if (const auto found = pubsubs.find(spec.pubsub); found != pubsubs.end()) {
      return found->second.get();
    }
    std::vector<std::string_view> names;
    for (const Input::Document& document : input_.documents) {
      if (document.kind == "Component") names.push_back(document.name);
    }
    if (names.empty() || skipped_.contains(spec.pubsub)) {
      report_.note(kUnchecked, spec.origin,
                   fmt::format("whether pubsub {} can serve it is not known: that is {}",
                               spec.pubsub, names.empty() ? "not in these files" : "refused"));
    } else {
      const bool exists = std::ranges::count(names, spec.pubsub) > 0;
      report_.note(kRefused, spec.origin,
                   fmt::format("pubsub {} is not found{}", spec.pubsub,
                               exists ? " among the components that this app loads"
                                      : did_you_mean(spec.pubsub, names)));
    }
    return nullptr;
  }

  const Input& input_;
  bool any_app_;
  config::Flags flags_;
  const config::Environment& environment_;
  Report& report_;
  config::Resources resources_;
  std::set<std::string> skipped_;
  std::map<std::tuple<std::string, std::string, std::string>, const SubscriptionSpec*> subscribed_;

  telemetry::Metrics metrics_;
  telemetry::Tracer tracer_;
  runtime::Components components_{flags_, environment_, metrics_};
  publish::Publisher publisher_{flags_, components_.pubsubs(), metrics_, tracer_};
  pull::Service pull_{flags_, components_.pubsubs(), publisher_, metrics_};
  outbox::Relays relays_{flags_, publisher_, tracer_};
};

}  // namespace

void rehearse(const Input& input, const std::string& app,
              const config::Configuration& configuration, const config::Environment& environment,
              Report& report) {
  report.set_app(app);
  Rehearsal(input, app, environment, report).run(configuration);
}

}  // namespace pillion::check
