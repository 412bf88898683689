#pragma once

#include "components/async/task.h"
#include "sidecar/config/resources.h"

namespace pillion::config {

// Where a sidecar's resources come from: files, or Dapr's operator.
class Source {
 public:
  virtual ~Source() = default;

  // Waits, for as long as it takes, until there is something to read. Call it once, first.
  virtual Task<> open() = 0;

  // What it holds now. Neither waits for another process.
  [[nodiscard]] virtual Result<Configuration> configuration() const = 0;
  [[nodiscard]] virtual Result<Resources> resources(const Configuration& configuration) const = 0;

  // Waits until that may have changed, so read again and compare. A change between two calls is
  // kept for the second. Requires: no other call is pending.
  virtual Task<> changed() = 0;
};

}  // namespace pillion::config
