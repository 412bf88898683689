#pragma once

#include "components/async/descriptor.h"

namespace pillion::runtime {

// SIGINT, SIGTERM and SIGHUP, as something to wait for. Make it before any thread, since it
// blocks them and threads inherit that.
class Signals {
 public:
  Signals();

  // The number of the next signal.
  Task<int> next();

 private:
  Descriptor descriptor_;
};

}  // namespace pillion::runtime
