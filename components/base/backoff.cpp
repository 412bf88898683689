#include "components/base/backoff.h"

#include <algorithm>
#include <cmath>

#include "components/base/random.h"

namespace pillion {

Duration Backoff::after(int failures) const {
  using Seconds = std::chrono::duration<double>;
  constexpr int kMostSteps = 128;  // keeps the power finite
  constexpr Seconds kCentury = 24h * 365 * 100;
  const Seconds grown = Seconds(first) * std::pow(factor, std::clamp(failures - 1, 0, kMostSteps));
  const double spread = 1 + jitter * (2 * random_fraction() - 1);
  return std::chrono::round<Duration>(std::min({grown, Seconds(longest), kCentury}) * spread);
}

}  // namespace pillion
