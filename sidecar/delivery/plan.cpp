#include "sidecar/delivery/plan.h"

#include <fmt/core.h>

#include <array>

#include "components/base/text.h"
#include "sidecar/publish/options.h"

namespace pillion::delivery {

Result<Plan> Plan::compile(const config::SubscriptionSpec& spec) {
  constexpr std::array<std::string_view, 1> kVariables{"event"};
  Plan plan;
  const Result<bool> raw = publish::is_raw(spec.metadata);
  if (!raw) return raw.error().in(spec.origin);
  plan.raw_ = *raw;

  for (const config::SubscriptionSpec::Rule& written : spec.rules) {
    Rule& rule = plan.rules_.emplace_back(Rule{.path = written.path});
    if (trim(written.match).empty()) continue;
    Result<cel::Program> match = cel::Program::compile(written.match, kVariables);
    if (!match)
      return match.error().in(fmt::format("{}: rule {}", spec.origin, plan.rules_.size()));
    rule.match = std::move(*match);
  }
  return plan;
}

Result<const std::string*> Plan::route(const cloudevents::Event& event) const {
  const std::array<cel::Input, 1> inputs{event.document()};
  for (const Rule& rule : rules_) {
    if (!rule.match) return &rule.path;
    const Result<bool> matched = rule.match->test(inputs);
    if (!matched) return matched.error().in(fmt::format("rule `{}`", rule.match->source()));
    if (*matched) return &rule.path;
  }
  return nullptr;
}

}  // namespace pillion::delivery
