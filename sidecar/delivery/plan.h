#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "components/base/backoff.h"
#include "sidecar/config/subscription.h"
#include "sidecar/delivery/filters.h"

namespace pillion::delivery {

// What a subscription asks for: its spec, checked and compiled, whatever its broker.
struct Plan {
  struct Rule {
    std::optional<cel::Program> match;
    std::string path;
  };

  // The error names the subscription and the rule or key at fault. `folders` hold schema files.
  static Result<Plan> compile(const config::SubscriptionSpec& spec,
                              std::span<const std::string> folders);

  // `pillion.name`, also of a subscription that does not compile.
  static std::string name_of(const config::SubscriptionSpec& spec);

  // The path of the first rule that matches; null if none does. It lasts as long as the Plan.
  [[nodiscard]] Result<const std::string*> route(json::Value event) const;

  std::vector<Rule> rules;
  bool raw = false;

  // The `pillion.*` keys.
  bool plain = true;  // it has none
  std::string name;
  broker::Start start = broker::Start::kDefault;
  bool own_group = false;  // broadcast, or not durable
  std::optional<bool> ordered;
  std::optional<Duration> retention;
  std::optional<std::size_t> max_concurrency;
  std::optional<int> max_attempts;
  std::optional<Backoff> backoff;  // set if any retry key is: then Resiliency's retry is not used
  std::optional<Duration> ack_deadline;
  Filters filters;
  std::vector<std::string> before_guards;
  std::vector<std::string> after_guards;
  bool auto_ack = true;
  bool raw_body = false;
  bool strict = true;
};

}  // namespace pillion::delivery
