#include "sidecar/telemetry/tracer.h"

#include <cstring>
#include <utility>

#include "cloudevents/utf8.h"
#include "components/async/loop.h"
#include "components/base/log.h"
#include "components/base/random.h"
#include "components/base/text.h"
#include "sidecar/net/http.h"
#include "sidecar/telemetry/span_queue.h"

namespace pillion::telemetry {
namespace {

constexpr std::size_t kMaxText = 512;
constexpr std::size_t kMaxAttributes = 32;

// A collector refuses a whole batch for one byte that is not UTF-8.
std::string span_text(std::string_view text) { return to_utf8(text.substr(0, kMaxText)); }

template <std::size_t kSize>
void randomize(std::array<std::uint8_t, kSize>& id) {
  for (std::size_t at = 0; at < kSize; at += sizeof(std::uint64_t)) {
    std::uint64_t bits = 0;
    while (bits == 0) bits = random_bits();
    std::memcpy(&id[at], &bits, sizeof bits);
  }
}

// OpenTelemetry's rule, so that whoever else samples this trace at this rate agrees.
bool within_ratio(const TraceContext& context, double rate) {
  std::uint64_t low = 0;
  for (const std::uint8_t byte : std::span(context.trace_id).last<8>()) low = low << 8U | byte;
  return rate >= 1 || low >> 1U < static_cast<std::uint64_t>(rate * 0x1p63);
}

TraceContext child_of(const TraceContext& parent, double rate) {
  TraceContext child = parent;
  randomize(child.span_id);
  if (!parent.valid()) {
    randomize(child.trace_id);
    child.flags = within_ratio(child, rate) ? TraceContext::kSampled : 0;
  }
  return child;
}

// Not valid if `headers` name none.
TraceContext parent_in(const TraceHeaders& headers) {
  std::optional<TraceContext> parent = parse_grpc_trace_bin(headers.grpc_trace_bin);
  if (!parent) parent = parse_traceparent(headers.traceparent);
  return parent.value_or(TraceContext());
}

std::string_view tracestate_in(const TraceHeaders& headers) {
  if (headers.tracestate.empty() || !is_tracestate(headers.tracestate)) return {};
  return trim(headers.tracestate);
}

// Leaves out the oldest members, down to the size that W3C asks everyone to carry. An app that
// refused a longer header would refuse the message on every attempt.
std::string_view shorten(std::string_view tracestate) {
  constexpr std::size_t kLongest = 512;
  if (tracestate.size() <= kLongest) return tracestate;
  const std::size_t comma = tracestate.rfind(',', kLongest);
  return comma == std::string_view::npos ? "" : trim(tracestate.substr(0, comma));
}

void set_topic(Span& span, std::string_view topic) {
  span.set_attribute("messaging.system", "pubsub");
  span.set_attribute("messaging.destination.name", topic);
}

void describe_http(Span& span, const Call& call) {
  span.set_attribute("dapr.protocol", "http");
  span.set_attribute("dapr.api", fmt::format("{} {}", call.verb, call.path));
  span.set_attribute("dapr.status_code", std::to_string(call.code));
  span.set_attribute("http.request.method", call.verb);
  span.set_attribute("url.full", call.path);
  if (call.code >= 400) {
    span.fail(fmt::format("Code({}): {}", call.code, net::reason_phrase(call.code)));
  }
}

void describe_grpc(Span& span, const Call& call) {
  span.set_attribute("dapr.protocol", "grpc");
  span.set_attribute("dapr.api", call.path);
  if (!call.topic.empty()) span.set_attribute("rpc.service", "Dapr");
  if (call.code != 0) span.fail(call.error);
}

}  // namespace

struct Span::Recording {
  SpanData data;
  TimePoint started;
  std::weak_ptr<SpanQueue> queue;
};

Span::Span() = default;
Span::Span(Span&& other) noexcept = default;
Span::~Span() { end(); }

Span& Span::operator=(Span&& other) noexcept {
  if (this == &other) return *this;
  end();
  context_ = other.context_;
  traceparent_ = other.traceparent_;
  tracestate_ = std::move(other.tracestate_);
  recording_ = std::move(other.recording_);
  return *this;
}

std::string Span::grpc_trace_bin() const {
  return context_.valid() ? format_grpc_trace_bin(context_) : "";
}

void Span::set_attribute(std::string_view key, std::string_view value) {
  if (!recording_ || value.empty() || recording_->data.attributes.size() >= kMaxAttributes) return;
  recording_->data.attributes[span_text(key)] = span_text(value);
}

void Span::fail(std::string_view message) {
  if (recording_) recording_->data.error = span_text(message);
}

void Span::end(const Call& call) {
  if (!recording_) return;
  if (!call.topic.empty()) set_topic(*this, call.topic);
  (call.is_http() ? describe_http : describe_grpc)(*this, call);
  end();
}

void Span::end() {
  if (!recording_) return;
  const std::unique_ptr<Recording> ended = std::move(recording_);
  if (const std::shared_ptr<SpanQueue> queue = ended->queue.lock()) {
    ended->data.elapsed = now() - ended->started;
    queue->push(std::move(ended->data));
  }
}

Result<Tracer> Tracer::create(const config::Tracing& settings, std::string_view app_id) {
  Tracer tracer;
  tracer.rate_ = settings.sampling_rate;
  if (!tracer.rate_) return tracer;
  if (tracer.enabled()) {
    Result<Exporters> exporters = make_exporters(settings, app_id);
    if (!exporters) return exporters.error();
    if (!exporters->empty()) tracer.queue_ = std::make_shared<SpanQueue>(*std::move(exporters));
  }
  // The samplers go by the names that OpenTelemetry gives them.
  const double rate = *tracer.rate_;
  log::info("Trace sampler initialized: ParentBased{{root:{}}}",
            rate >= 1 ? "AlwaysOnSampler" : fmt::format("TraceIDRatioBased{{{}}}", rate));
  return tracer;
}

Span Tracer::start(SpanKind kind, const TraceContext& parent, std::string_view tracestate) {
  Span span;
  if (!enabled() || (!rate_ && !parent.valid())) return span;
  span.context_ = rate_ ? child_of(parent, *rate_) : parent;
  span.traceparent_ = Traceparent(span.context_);
  if (parent.valid()) span.tracestate_ = tracestate;
  if (queue_ && span.context_.sampled()) {
    SpanData data{.context = span.context_,
                  .parent = parent,
                  .tracestate = std::string(shorten(span.tracestate_)),
                  .kind = kind,
                  .start = std::chrono::system_clock::now()};
    span.recording_ =
        std::make_unique<Span::Recording>(Span::Recording{std::move(data), now(), queue_});
  }
  return span;
}

Span Tracer::start_call(std::string_view path, const TraceHeaders& caller) {
  Span span = start(SpanKind::kClient, parent_in(caller), tracestate_in(caller));
  if (span.recording()) span.recording_->data.name = span_text(path);
  return span;
}

Span Tracer::start_entry(std::string_view path, const Span& call) {
  Span span = start(SpanKind::kProducer, call.context(), call.tracestate());
  if (span.recording()) span.recording_->data.name = span_text(path);
  return span;
}

Span Tracer::start_delivery(std::string_view topic, const TraceHeaders& event) {
  Span span = start(SpanKind::kClient, parent_in(event), shorten(tracestate_in(event)));
  if (enabled() && span.traceparent().empty()) span.traceparent_ = Traceparent(TraceContext());
  if (span.recording()) {
    span.recording_->data.name = "pubsub/" + span_text(topic);
    set_topic(span, topic);
  }
  return span;
}

Task<> Tracer::flush(TimePoint deadline) {
  const std::shared_ptr<SpanQueue> queue = queue_;  // a reload may replace it meanwhile
  if (queue) co_await queue->flush(deadline);
}

}  // namespace pillion::telemetry
