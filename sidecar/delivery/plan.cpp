#include "sidecar/delivery/plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "sidecar/delivery/grants.h"
#include "sidecar/publish/options.h"
#include "sidecar/state/name.h"

namespace pillion::delivery {
namespace {

using Spec = config::SubscriptionSpec;

constexpr std::string_view kName = "pillion.name";

SettingsReader extensions_of(const Spec& spec) {
  Settings settings;
  for (const auto& [key, value] : spec.metadata) {
    if (starts_with_ignoring_case(key, "pillion.")) settings.push_back({key, value, spec.origin});
  }
  return {std::move(settings), spec.origin};
}

std::optional<Duration> read_duration(SettingsReader& settings, std::string_view key) {
  if (!settings.has(key)) return std::nullopt;
  const std::optional<Duration> duration = parse_duration(trim(settings.text(key)));
  if (duration >= 1ms) return duration;
  settings.refuse(key, "must be a duration such as 500ms, 30s or 24h");
  return std::nullopt;
}

// Whether it is the second word; nothing if it is not set.
std::optional<bool> read_choice(SettingsReader& settings, std::string_view key,
                                std::string_view first, std::string_view second) {
  if (!settings.has(key)) return std::nullopt;
  const std::string word = to_lower(trim(settings.text(key)));
  if (word != first && word != second) {
    settings.refuse(key, fmt::format("must be {} or {}", first, second));
  }
  return word == second;
}

void read_group(SettingsReader& settings, Plan& plan) {
  constexpr std::size_t kLongestName = 64;
  plan.name = settings.text(kName);
  // It becomes part of a group's name, which every broker must take.
  if (!plan.name.empty() && (plan.name.size() > kLongestName || !state::is_plain_name(plan.name))) {
    settings.refuse(kName, "must be up to 64 letters, digits, dashes and underscores");
  }
  const bool broadcast = settings.boolean("pillion.broadcast", false);
  plan.own_group = !settings.boolean("pillion.durable", true) || broadcast;
  if (const auto newest = read_choice(settings, "pillion.startAt", "oldest", "newest")) {
    plan.start = *newest ? broker::Start::kNewest : broker::Start::kOldest;
  }
  if (settings.has("pillion.ordered")) plan.ordered = settings.boolean("pillion.ordered", false);
  plan.retention = read_duration(settings, "pillion.retention");
  plan.strict = read_choice(settings, "pillion.failureHandling", "best-effort", "strict") != false;
}

void read_retries(SettingsReader& settings, Plan& plan) {
  if (settings.has("pillion.maxAttempts")) {
    plan.max_attempts = static_cast<int>(settings.integer("pillion.maxAttempts", 1, 1));
  }
  const auto least = read_duration(settings, "pillion.minBackoff");
  const auto most = read_duration(settings, "pillion.maxBackoff");
  if (!plan.max_attempts && !least && !most) return;
  if (least && most && *least > *most) {
    settings.refuse("pillion.maxBackoff", "must not be less than pillion.minBackoff");
  }
  const Backoff usual;
  plan.backoff = {.first = least.value_or(std::min(usual.first, most.value_or(usual.first))),
                  .longest = most.value_or(std::max(usual.longest, least.value_or(0s))),
                  .factor = 2,
                  .jitter = 0.25};
}

void read_calls(SettingsReader& settings, const Spec& spec, Plan& plan) {
  constexpr std::int64_t kMostCalls = 10'000;
  if (settings.has("pillion.maxConcurrency")) {
    plan.max_concurrency = settings.integer("pillion.maxConcurrency", 1, 1, kMostCalls);
  }
  plan.ack_deadline = read_duration(settings, "pillion.ackDeadline");
  plan.auto_ack = settings.boolean("pillion.autoAck", true);
  plan.raw_body = settings.boolean("pillion.rawBody", false);
  for (auto [key, guards] : {std::pair("pillion.beforeGuards", &plan.before_guards),
                             std::pair("pillion.afterGuards", &plan.after_guards)}) {
    const std::string routes = settings.text(key);
    for (const std::string_view route : split_list(routes)) guards->emplace_back(route);
    if (!guards->empty() && spec.source == Spec::Source::kStreaming) {
      settings.refuse(key, "does not apply to a stream, which has no routes");
    }
  }
}

Status compile_rules(const Spec& spec, Plan& plan) {
  constexpr std::array<std::string_view, 1> kVariables{"event"};
  for (const Spec::Rule& written : spec.rules) {
    Plan::Rule& rule = plan.rules.emplace_back(Plan::Rule{.path = written.path});
    if (trim(written.match).empty()) continue;
    Result<cel::Program> match = cel::Program::compile(written.match, kVariables);
    if (!match) return match.error().in(fmt::format("{}: rule {}", spec.origin, plan.rules.size()));
    rule.match = std::move(*match);
  }
  return {};
}

}  // namespace

Result<Plan> Plan::compile(const Spec& spec, std::span<const std::string> folders) {
  const Result<bool> raw = publish::is_raw(spec.metadata);
  if (!raw) return raw.error().in(spec.origin);
  Plan plan{.raw = *raw};
  if (const Status compiled = compile_rules(spec, plan); !compiled) return compiled.error();

  plan.plain = std::ranges::none_of(spec.metadata, [](const auto& pair) {
    return starts_with_ignoring_case(pair.first, "pillion.");
  });
  if (plan.plain) return plan;
  SettingsReader settings = extensions_of(spec);
  read_group(settings, plan);
  read_retries(settings, plan);
  read_calls(settings, spec, plan);
  plan.filters = Filters(settings, spec.metadata, folders);
  if (const Result<Grants> grants = read_grants(settings.text(kCanInvokeKey), folders); !grants) {
    settings.refuse(kCanInvokeKey, "is not valid: " + grants.error().message);
  }
  if (const Status read = settings.finish(); !read) return read.error();
  return plan;
}

std::string Plan::name_of(const Spec& spec) { return extensions_of(spec).text(kName); }

Result<const std::string*> Plan::route(json::Value event) const {
  const std::array<cel::Input, 1> inputs{event};
  for (const Rule& rule : rules) {
    if (!rule.match) return &rule.path;
    const Result<bool> matched = rule.match->test(inputs);
    if (!matched) return matched.error().in(fmt::format("rule `{}`", rule.match->source()));
    if (*matched) return &rule.path;
  }
  return nullptr;
}

}  // namespace pillion::delivery
