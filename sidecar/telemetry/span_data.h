#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "sidecar/telemetry/trace_context.h"
#include "sidecar/telemetry/tracer.h"

namespace pillion::telemetry {

// The instrumentation scope of every span, as daprd names it.
inline constexpr std::string_view kScopeName = "dapr-diagnostics";

// A span that has ended. All of its text is UTF-8.
struct SpanData {
  TraceContext context;
  TraceContext parent;  // not valid for a root
  std::string tracestate;
  std::string name;
  SpanKind kind = SpanKind::kClient;
  std::chrono::system_clock::time_point start;
  Duration elapsed{};
  Metadata attributes;
  std::optional<std::string> error;
};

using SpanBatch = std::span<const std::shared_ptr<const SpanData>>;

// The body of a request that exports `spans`. `resource` describes the process, in UTF-8, and
// holds "service.name".
std::string encode_otlp(const Metadata& resource, SpanBatch spans);
std::string encode_zipkin(const Metadata& resource, SpanBatch spans);

}  // namespace pillion::telemetry
