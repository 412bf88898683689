#pragma once

#include <map>
#include <string>
#include <vector>

#include "sidecar/config/field.h"
#include "sidecar/config/resiliency.h"

namespace pillion::config {

// Merges Resiliency resources: a later policy or target replaces an earlier one of its name, and a
// target may name a policy of another resource.
class ResiliencyReader {
 public:
  // A faulty policy is only a warning here, since it may be meant for another building block.
  void add(const Field& document, std::vector<std::string>& warnings);

  // Fails if a policy that applies to components is faulty or undefined.
  [[nodiscard]] Result<Resiliency> finish() const;

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }

 private:
  template <class T>
  using Named = std::map<std::string, Result<T>>;

  struct Reference {
    std::string name;  // empty for none
    std::string origin;
  };
  struct References {
    Reference timeout;
    Reference retry;
    Reference breaker;
  };
  struct Target {
    References inbound;
    References outbound;
  };

  static References read_references(const Field& field);
  [[nodiscard]] References defaults(std::string_view direction) const;
  [[nodiscard]] Result<Policy> resolve(const References& references) const;
  [[nodiscard]] Result<Resiliency::Target> resolve(const Target& target) const;

  std::vector<std::string> names_;
  Named<Duration> timeouts_;
  Named<Retry> retries_;
  Named<Breaker> breakers_;
  std::map<std::string, Target> targets_;
};

}  // namespace pillion::config
