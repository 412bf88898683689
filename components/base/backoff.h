#pragma once

#include "components/base/duration.h"

namespace pillion {

// How long to wait between tries: from `first`, growing by `factor`, up to `longest`.
struct Backoff {
  Duration first = 500ms;
  Duration longest = 60s;
  double factor = 1.5;
  double jitter = 0.5;  // each wait is moved at random by up to this share, either way

  static constexpr Backoff constant(Duration wait) { return {wait, wait, 1, 0}; }

  // The wait after failure number `failures`, counted from 1.
  [[nodiscard]] Duration after(int failures) const;
};

// For every connection that is tried again until it works.
inline constexpr Backoff kReconnectBackoff{
    .first = 50ms, .longest = 2s, .factor = 2, .jitter = 0.2};

}  // namespace pillion
