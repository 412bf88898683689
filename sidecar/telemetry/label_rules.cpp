#include "sidecar/telemetry/label_rules.h"

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <vector>

#include "components/base/text.h"

namespace pillion::telemetry {
namespace {

struct Rule {
  std::string metric;
  std::string label;
  std::shared_ptr<const RE2> pattern;
  std::string rewrite;
};

// daprd also takes the name with slashes, as in "http/server/latency".
std::string plain_name(std::string name) {
  std::ranges::replace(name, '/', '_');
  return name.starts_with("dapr_") || name.starts_with("pillion_") ? name : "dapr_" + name;
}

// RE2's way to name a group. As in Go, a group that does not exist stands for nothing.
std::string group_reference(const RE2& pattern, const std::string& name) {
  const auto named = pattern.NamedCapturingGroups().find(name);
  const std::int64_t number = named != pattern.NamedCapturingGroups().end()
                                  ? named->second
                                  : parse_integer(name).value_or(-1);
  const int last = std::min(pattern.NumberOfCapturingGroups(), 9);  // RE2 reads one digit
  return number >= 0 && number <= last ? fmt::format("\\{}", number) : "";
}

std::string to_rewrite(const RE2& pattern, const std::string& replacement) {
  const RE2 reference(R"(\$(?:\{(\w+)\}|(\w+)))");
  std::string rewrite;
  re2::StringPiece rest = replacement;
  while (!rest.empty()) {
    std::string braced;
    std::string bare;
    if (RE2::Consume(&rest, reference, &braced, &bare)) {
      rewrite += group_reference(pattern, braced + bare);
    } else {
      rewrite.append(rest[0] == '\\' ? 2 : 1, rest[0]);
      rest.remove_prefix(rest.size() > 1 && rest[0] == '$' && rest[1] == '$' ? 2 : 1);
    }
  }
  return rewrite;
}

}  // namespace

Result<Family::Rewrite> compile_rules(std::span<const config::Metrics::Rule> rules) {
  std::vector<Rule> compiled;
  for (const config::Metrics::Rule& rule : rules) {
    const auto pattern = std::make_shared<const RE2>(rule.pattern, RE2::Quiet);
    if (!pattern->ok()) {
      return Error::invalid(fmt::format(R"(metrics.rules: the regex for label "{}" of "{}": {})",
                                        rule.label, rule.metric, pattern->error()));
    }
    compiled.push_back(
        {plain_name(rule.metric), rule.label, pattern, to_rewrite(*pattern, rule.replacement)});
  }
  return Family::Rewrite(
      [compiled](std::string_view family, std::string_view label, std::string& value) {
        for (const Rule& rule : compiled) {
          if (rule.metric == family && rule.label == label) {
            RE2::GlobalReplace(&value, *rule.pattern, rule.rewrite);
          }
        }
      });
}

}  // namespace pillion::telemetry
