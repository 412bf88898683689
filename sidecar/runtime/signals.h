#pragma once

#include <span>

#include "components/async/descriptor.h"

namespace pillion::runtime {

// Signals, as something to wait for. Make it before any thread, since it blocks them and threads
// inherit that.
class Signals {
 public:
  Signals();  // those that a sidecar obeys
  explicit Signals(std::span<const int> numbers);

  // The number of the next signal.
  Task<int> next();

 private:
  Descriptor descriptor_;
};

}  // namespace pillion::runtime
