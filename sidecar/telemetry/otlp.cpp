#include "sidecar/telemetry/otlp.pb.h"
#include "sidecar/telemetry/span_data.h"

namespace pillion::telemetry {
namespace {

template <class Message>
void add_attributes(Message& message, const Metadata& attributes) {
  for (const auto& [key, value] : attributes) {
    otlp::Attribute& attribute = *message.add_attributes();
    attribute.set_key(key);
    attribute.mutable_value()->set_string_value(value);
  }
}

std::string bytes_of(std::span<const std::uint8_t> id) { return {id.begin(), id.end()}; }

void fill(otlp::Span& out, const SpanData& span) {
  out.set_trace_id(bytes_of(span.context.trace_id));
  out.set_span_id(bytes_of(span.context.span_id));
  out.set_trace_state(span.tracestate);
  if (span.parent.valid()) out.set_parent_span_id(bytes_of(span.parent.span_id));
  out.set_name(span.name);
  out.set_kind(span.kind == SpanKind::kClient ? otlp::Span::KIND_CLIENT
                                              : otlp::Span::KIND_PRODUCER);
  const Duration start = span.start.time_since_epoch();
  out.set_start_time_unix_nano(static_cast<std::uint64_t>(start.count()));
  out.set_end_time_unix_nano(static_cast<std::uint64_t>((start + span.elapsed).count()));
  add_attributes(out, span.attributes);
  if (span.error) {
    out.mutable_status()->set_code(otlp::Span::Status::CODE_ERROR);
    out.mutable_status()->set_message(*span.error);
  }
}

}  // namespace

std::string encode_otlp(const Metadata& resource, SpanBatch spans) {
  otlp::ExportRequest request;
  otlp::ResourceSpans& of_resource = *request.add_resource_spans();
  add_attributes(*of_resource.mutable_resource(), resource);
  otlp::ScopeSpans& of_scope = *of_resource.add_scope_spans();
  of_scope.mutable_scope()->set_name(std::string(kScopeName));
  for (const auto& span : spans) fill(*of_scope.add_spans(), *span);
  return request.SerializeAsString();
}

}  // namespace pillion::telemetry
