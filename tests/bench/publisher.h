#pragma once

#include <cstdint>
#include <memory>

#include "components/async/task.h"
#include "components/base/result.h"
#include "tests/bench/options.h"
#include "tests/bench/payload.h"

namespace pillion::bench {

// One connection to the sidecar's API.
class Publisher {
 public:
  virtual ~Publisher() = default;

  // Publishes Options::batch() messages, numbered from `first`. It has no deadline: cancel it.
  // Requires: no other publish() is pending.
  virtual Task<Status> publish(std::uint64_t first) = 0;
};

// Both arguments must outlive it.
std::unique_ptr<Publisher> make_publisher(const Options& options, const Payload& payload);

}  // namespace pillion::bench
