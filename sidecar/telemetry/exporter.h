#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "components/async/task.h"
#include "components/base/result.h"
#include "sidecar/config/configuration.h"
#include "sidecar/telemetry/span_data.h"

namespace pillion::telemetry {

// One destination of spans. It moves bytes; SpanQueue batches and retries.
class Exporter {
 public:
  virtual ~Exporter() = default;

  // For the log.
  [[nodiscard]] virtual std::string_view name() const = 0;

  // Tries once, within a timeout of its own. Requires: no other send() is pending.
  virtual Task<Status> send(SpanBatch spans) = 0;
};

using Exporters = std::vector<std::unique_ptr<Exporter>>;

// Those that `settings` names. None connects before its first send().
Result<Exporters> make_exporters(const config::Tracing& settings, std::string_view app_id);

}  // namespace pillion::telemetry
