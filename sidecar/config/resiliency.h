#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "components/base/backoff.h"
#include "components/base/duration.h"

namespace pillion::config {

// Status codes, written like "429,500-599".
struct CodeSet {
  std::vector<std::pair<int, int>> ranges;  // inclusive

  // An empty set matches every code.
  [[nodiscard]] bool matches(int code) const;

  bool operator==(const CodeSet&) const = default;
};

struct Retry {
  Backoff backoff = Backoff::constant(5s);
  int max_retries = -1;  // after the first attempt; -1 is endless
  CodeSet http_codes;    // the failures that are worth a retry
  CodeSet grpc_codes;

  bool operator==(const Retry& other) const;
};

struct Breaker {
  std::uint32_t max_requests = 1;                // let through while half open
  Duration interval = 0s;                        // clears the counts while closed; 0 is never
  Duration timeout = 60s;                        // how long it stays open
  std::string trip = "consecutiveFailures > 5";  // CEL, not yet compiled
  std::string origin;                            // "file:line"

  // Where it is written does not count.
  bool operator==(const Breaker& other) const;
};

// What applies to one direction of one component.
struct Policy {
  std::optional<Duration> timeout;  // of each attempt; never 0
  std::optional<Retry> retry;
  std::optional<Breaker> breaker;

  bool operator==(const Policy&) const = default;
};

// The Resiliency resources in scope, merged, with every policy name resolved.
class Resiliency {
 public:
  struct Target {
    Policy inbound;
    Policy outbound;

    bool operator==(const Target&) const = default;
  };
  using Targets = std::map<std::string, Target, std::less<>>;

  Resiliency() = default;
  // `defaults` applies to each component that `targets` does not list.
  Resiliency(std::vector<std::string> names, Targets targets, Target defaults)
      : names_(std::move(names)), targets_(std::move(targets)), defaults_(std::move(defaults)) {}

  // For deliveries from a pub/sub component.
  [[nodiscard]] Policy inbound(std::string_view component) const;
  // For publishes to it, dead letters included.
  [[nodiscard]] Policy outbound(std::string_view component) const;

  // Of the resources, in load order.
  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }

  bool operator==(const Resiliency&) const = default;

 private:
  [[nodiscard]] const Target& target(std::string_view component) const;

  std::vector<std::string> names_;
  Targets targets_;
  Target defaults_;
};

}  // namespace pillion::config
