#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cloudevents/event.h"
#include "sidecar/config/subscription.h"
#include "sidecar/expr/cel/program.h"

namespace pillion::delivery {

// A subscription's spec, checked and compiled.
class Plan {
 public:
  // The error names the subscription and the rule or key at fault.
  static Result<Plan> compile(const config::SubscriptionSpec& spec);

  [[nodiscard]] bool raw() const { return raw_; }

  // The path of the first rule that matches; null if none does. It lasts as long as the Plan.
  [[nodiscard]] Result<const std::string*> route(const cloudevents::Event& event) const;

 private:
  struct Rule {
    std::optional<cel::Program> match;
    std::string path;
  };

  std::vector<Rule> rules_;
  bool raw_ = false;
};

}  // namespace pillion::delivery
