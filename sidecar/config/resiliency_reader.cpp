#include "sidecar/config/resiliency_reader.h"

#include <fmt/core.h>

#include <algorithm>

#include "components/base/text.h"

namespace pillion::config {
namespace {

CodeSet read_codes(const Field& field, int least, int most, std::string_view example) {
  CodeSet codes;
  const std::string text = field.text();
  for (const std::string_view item : split_list(text)) {
    const std::size_t dash = item.find('-');
    const auto first = parse_integer(trim(item.substr(0, dash)));
    const auto last =
        dash == std::string_view::npos ? first : parse_integer(trim(item.substr(dash + 1)));
    if (first && last && least <= *first && *first <= *last && *last <= most) {
      codes.ranges.emplace_back(*first, *last);
    } else {
      field.refuse(fmt::format("must list codes from {} to {}, such as {}", least, most, example));
    }
  }
  return codes;
}

Duration read_timeout(const Field& field) { return field.duration(0s); }

Retry read_retry(const Field& field) {
  field.expect({"policy", "duration", "maxInterval", "maxRetries", "matching"});
  field["matching"].expect({"httpStatusCodes", "gRPCStatusCodes"});
  Retry retry;
  const std::string policy = to_lower(field["policy"].text());
  if (policy == "exponential") {
    retry.backoff = {.longest = field["maxInterval"].duration(Backoff().longest)};
  } else if (policy == "constant" || policy.empty()) {
    retry.backoff = Backoff::constant(field["duration"].duration(retry.backoff.first));
  } else {
    field["policy"].refuse("must be constant or exponential");
  }
  retry.max_retries = std::max(field["maxRetries"].integer(retry.max_retries), -1);
  retry.http_codes = read_codes(field["matching"]["httpStatusCodes"], 100, 599, "429,500-599");
  retry.grpc_codes = read_codes(field["matching"]["gRPCStatusCodes"], 0, 16, "4,13-14");
  return retry;
}

Breaker read_breaker(const Field& field) {
  field.expect({"maxRequests", "interval", "timeout", "trip"});
  Breaker breaker;
  breaker.max_requests =
      static_cast<std::uint32_t>(std::max(field["maxRequests"].integer(1, 0), 1));
  breaker.interval = field["interval"].duration(breaker.interval);
  if (const Duration open = field["timeout"].duration(0s); open > 0s) breaker.timeout = open;
  if (std::string trip = field["trip"].text(); !trim(trip).empty()) breaker.trip = std::move(trip);
  breaker.origin = field["trip"].origin();
  return breaker;
}

template <class T>
void read_policies(const Field& section, T (*read)(const Field&), const std::string& resource,
                   std::map<std::string, Result<T>>& policies, std::vector<std::string>& warnings) {
  for (const Field& member : section.members()) {
    Findings findings;
    Result<T> policy = read(member.noting_in(findings));
    findings.faults_by_path.clear();  // which would be remarks that it is refused
    if (const Status status = findings.report(warnings); !status) {
      policy = status.error();
      warnings.push_back(
          fmt::format("Could not read resiliency policy {}: {}", resource, status.error().message));
    }
    policies.insert_or_assign(member.key(), std::move(policy));
  }
}

// The most specific default policy of this kind that is defined; else empty.
template <class Policies>
std::string default_name(const Policies& policies, std::string_view kind,
                         std::string_view direction) {
  const std::string one_way = fmt::format("Component{}", direction);
  for (const std::string& scope :
       {"Pubsub" + one_way, one_way, std::string("Component"), std::string()}) {
    std::string name = fmt::format("Default{}{}Policy", scope, kind);
    if (policies.contains(name)) return name;
  }
  return {};
}

template <class T>
Status look_up(const std::map<std::string, Result<T>>& policies, std::string_view section,
               const auto& reference, std::optional<T>& policy) {
  if (reference.name.empty()) return {};
  const auto found = policies.find(reference.name);
  if (found == policies.end()) {
    std::vector<std::string_view> names;
    names.reserve(policies.size());
    for (const auto& [name, unused] : policies) names.push_back(name);
    return Error::invalid(fmt::format("{}: \"{}\" is not defined in spec.policies.{}{}",
                                      reference.origin, reference.name, section,
                                      did_you_mean(reference.name, names)));
  }
  if (!found->second) return found->second.error();
  policy = *found->second;
  return {};
}

}  // namespace

void ResiliencyReader::add(const Field& document, std::vector<std::string>& warnings) {
  const Field policies = document["spec"]["policies"];
  const Field targets = document["spec"]["targets"];
  document["spec"].expect({"policies", "targets"});
  policies.expect({"timeouts", "retries", "circuitBreakers"});
  targets.expect({"components", "apps", "actors"});

  const std::string name = document["metadata"]["name"].text();
  if (std::ranges::find(names_, name) == names_.end()) names_.push_back(name);
  read_policies(policies["timeouts"], read_timeout, name, timeouts_, warnings);
  read_policies(policies["retries"], read_retry, name, retries_, warnings);
  read_policies(policies["circuitBreakers"], read_breaker, name, breakers_, warnings);
  for (const Field& target : targets["components"].members()) {
    target.expect({"inbound", "outbound"});
    targets_[target.key()] = {read_references(target["inbound"]),
                              read_references(target["outbound"])};
  }
}

Result<Resiliency> ResiliencyReader::finish() const {
  Resiliency::Targets targets;
  for (const auto& [name, references] : targets_) {
    Result<Resiliency::Target> target = resolve(references);
    if (!target) return target.error();
    targets.emplace(name, std::move(*target));
  }
  Result<Resiliency::Target> rest = resolve(Target{defaults("Inbound"), defaults("Outbound")});
  if (!rest) return rest.error();
  return Resiliency(names_, std::move(targets), std::move(*rest));
}

ResiliencyReader::References ResiliencyReader::read_references(const Field& field) {
  field.expect({"timeout", "retry", "circuitBreaker"});
  const auto read = [&](std::string_view kind) {
    return Reference{field[kind].text(), field[kind].origin()};
  };
  return {read("timeout"), read("retry"), read("circuitBreaker")};
}

ResiliencyReader::References ResiliencyReader::defaults(std::string_view direction) const {
  return {{default_name(timeouts_, "Timeout", direction)},
          {default_name(retries_, "Retry", direction)},
          {default_name(breakers_, "CircuitBreaker", direction)}};
}

Result<Policy> ResiliencyReader::resolve(const References& references) const {
  Policy policy;
  Status status = look_up(timeouts_, "timeouts", references.timeout, policy.timeout);
  if (status) status = look_up(retries_, "retries", references.retry, policy.retry);
  if (status) status = look_up(breakers_, "circuitBreakers", references.breaker, policy.breaker);
  if (!status) return status.error();
  if (policy.timeout == 0s) policy.timeout.reset();
  return policy;
}

Result<Resiliency::Target> ResiliencyReader::resolve(const Target& target) const {
  const Result<Policy> inbound = resolve(target.inbound);
  if (!inbound) return inbound.error();
  const Result<Policy> outbound = resolve(target.outbound);
  if (!outbound) return outbound.error();
  return Resiliency::Target{*inbound, *outbound};
}

}  // namespace pillion::config
