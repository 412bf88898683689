#include "sidecar/config/resiliency.h"

#include <algorithm>
#include <tuple>

namespace pillion::config {

bool CodeSet::matches(int code) const {
  return ranges.empty() || std::ranges::any_of(ranges, [code](const auto& range) {
           return range.first <= code && code <= range.second;
         });
}

bool Retry::operator==(const Retry& other) const {
  const auto essence = [](const Retry& r) {
    return std::tie(r.backoff.first, r.backoff.longest, r.backoff.factor, r.backoff.jitter,
                    r.max_retries, r.http_codes, r.grpc_codes);
  };
  return essence(*this) == essence(other);
}

bool Breaker::operator==(const Breaker& other) const {
  const auto essence = [](const Breaker& b) {
    return std::tie(b.max_requests, b.interval, b.timeout, b.trip);
  };
  return essence(*this) == essence(other);
}

Policy Resiliency::inbound(std::string_view component) const { return target(component).inbound; }

Policy Resiliency::outbound(std::string_view component) const { return target(component).outbound; }

const Resiliency::Target& Resiliency::target(std::string_view component) const {
  const auto found = targets_.find(component);
  return found == targets_.end() ? defaults_ : found->second;
}

}  // namespace pillion::config
