#pragma once

#include <cstddef>
#include <list>
#include <memory>

#include "components/async/task.h"
#include "components/base/duration.h"
#include "sidecar/telemetry/exporter.h"
#include "sidecar/telemetry/span_data.h"

namespace pillion::telemetry {

// Takes spans to their exporters in batches. Each exporter has a queue of its own, so a slow one
// delays no other, and what does not fit is dropped and logged. While it is empty, nothing runs.
// Destroying it drops what it holds.
class SpanQueue {
 public:
  static constexpr std::size_t kCapacity = 4096;
  static constexpr std::size_t kBatchSize = 512;
  static constexpr Duration kLinger = 1s;  // how long a span waits for others
  static constexpr int kTries = 3;

  explicit SpanQueue(Exporters exporters);
  ~SpanQueue();

  // Never waits, and exports nothing before the caller has gone on.
  void push(SpanData span);

  // Exports without lingering, until nothing is left or `deadline` passes.
  Task<> flush(TimePoint deadline);

 private:
  class Lane;

  std::list<Lane> lanes_;
};

}  // namespace pillion::telemetry
