#pragma once

#include <cstddef>
#include <cstdint>
#include <ctime>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/signal.h"
#include "components/async/task.h"
#include "components/base/result.h"
#include "tests/bench/options.h"
#include "tests/bench/payload.h"
#include "tests/bench/tally.h"

namespace pillion::bench {

// One run: warms up, measures, then waits for every message that was sent.
class Load {
 public:
  // `options` must outlive it.
  explicit Load(const Options& options) : options_(options) {}

  // `sidecars` are the CPU clocks of the processes to measure. Call it once.
  Task<Status> run(std::vector<clockid_t> sidecars);

  // See OnDelivery.
  void receive(std::string_view bytes, std::size_t messages);

  // One JSON object. A figure is left out when no message contributed to it.
  [[nodiscard]] std::string report() const;

 private:
  struct Sample {
    TimePoint time;
    std::uint64_t delivered = 0;
    Duration sidecar_cpu{};
    Duration own_cpu{};
  };

  Task<> keep_publishing();
  [[nodiscard]] bool finished() const;
  [[nodiscard]] TimePoint due(std::uint64_t number) const;
  void time(std::vector<Duration>& times, std::uint64_t number) const;
  [[nodiscard]] Sample sample(const std::vector<clockid_t>& sidecars) const;

  const Options& options_;
  Payload payload_{options_.size};
  Tally tally_{payload_};
  Signal delivered_;

  TimePoint start_;
  bool measured_ = false;
  Sample first_;
  Sample last_;
  // At a fixed rate, from when a message was due: to the handler, and to its publish.
  std::vector<Duration> latencies_;
  std::vector<Duration> send_lags_;

  Status refusal_;
  Latch refused_;
};

}  // namespace pillion::bench
