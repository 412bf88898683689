#pragma once

#include <cstdint>
#include <map>

#include "components/base/owned.h"
#include "components/base/result.h"

namespace pillion::cli {

// Ports that are kept for servers yet to start. Each stays bound without listening, so the kernel
// hands it to nobody else, and a server with SO_REUSEADDR can still listen on it.
class Ports {
 public:
  // That port or, for 0, a free one. Fails if it is listened on, or was reserved before.
  Result<std::uint16_t> reserve(std::uint16_t port);

 private:
  std::map<std::uint16_t, OwnedDescriptor> sockets_;
};

}  // namespace pillion::cli
