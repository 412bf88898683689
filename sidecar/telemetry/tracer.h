#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "components/async/task.h"
#include "components/base/duration.h"
#include "components/base/result.h"
#include "sidecar/config/configuration.h"
#include "sidecar/telemetry/call.h"
#include "sidecar/telemetry/trace_context.h"

namespace pillion::telemetry {

class SpanQueue;

enum class SpanKind : std::uint8_t { kClient, kProducer };

// What a request or an event says about its trace. Whatever is malformed counts as absent.
struct TraceHeaders {
  std::string_view traceparent;
  std::string_view tracestate;
  std::string_view grpc_trace_bin;  // decoded; it wins over `traceparent`
};

// One step of a trace, which ends when it is destroyed. It may outlive its Tracer.
// Unless it is recording, it allocates only for a tracestate and ignores what it is told.
class Span {
 public:
  Span();  // has nothing to pass on
  Span(Span&& other) noexcept;
  Span& operator=(Span&& other) noexcept;
  ~Span();

  // What to pass on, in the envelope, the reply or the call to the app. Where one is empty, send
  // no such header. The views last until the span is moved or destroyed.
  [[nodiscard]] std::string_view traceparent() const { return traceparent_.text(); }
  [[nodiscard]] std::string_view tracestate() const { return tracestate_; }
  [[nodiscard]] std::string grpc_trace_bin() const;
  [[nodiscard]] const TraceContext& context() const { return context_; }

  // Whether it is sampled and has an exporter to go to.
  [[nodiscard]] bool recording() const { return recording_ != nullptr; }

  // An empty value sets nothing.
  void set_attribute(std::string_view key, std::string_view value);
  void fail(std::string_view message);

  // Takes its attributes and status from the call to the sidecar that it stands for, and ends.
  void end(const Call& call);
  // What it passes on stays. Ending twice is harmless.
  void end();

 private:
  friend class Tracer;
  struct Recording;

  TraceContext context_;
  Traceparent traceparent_;
  std::string tracestate_;
  std::unique_ptr<Recording> recording_;
};

// Starts spans, and exports the sampled ones in the background. Use it on the loop.
//
// Callers need not know its mode. With no sampling rate, a span passes on what it was given.
// With a rate above 0, it is a child of that or a new root. With a rate of 0, it is empty.
class Tracer {
 public:
  Tracer() = default;  // has no sampling rate

  // Connects to nothing until there is a span to export. To reload, flush and assign a new one.
  static Result<Tracer> create(const config::Tracing& settings, std::string_view app_id);

  // False at a rate of 0, when baggage is neither checked nor echoed.
  [[nodiscard]] bool enabled() const { return rate_ != 0.0; }

  // For a call to the sidecar, other than a health check. `path` is as in Call.
  Span start_call(std::string_view path, const TraceHeaders& caller);

  // For one entry of the bulk publish that `call` stands for.
  Span start_entry(std::string_view path, const Span& call);

  // For one attempt to deliver an event. With no sampling rate, an event outside any trace gets a
  // traceparent of zeros, as from daprd.
  Span start_delivery(std::string_view topic, const TraceHeaders& event);

  // Exports the spans that have ended, giving up at `deadline`.
  Task<> flush(TimePoint deadline);

 private:
  Span start(SpanKind kind, const TraceContext& parent, std::string_view tracestate);

  std::optional<double> rate_;
  std::shared_ptr<SpanQueue> queue_;  // none without an exporter
};

}  // namespace pillion::telemetry
