#include <algorithm>

#include "cloudevents/json_writer.h"
#include "components/base/text.h"
#include "sidecar/telemetry/span_data.h"

namespace pillion::telemetry {
namespace {

// Zipkin has tags alone for what OpenTelemetry keeps in the resource, the scope and the status.
Metadata tags_of(const Metadata& resource, const SpanData& span) {
  Metadata tags = span.attributes;
  tags.insert(resource.begin(), resource.end());
  tags["otel.scope.name"] = kScopeName;
  if (span.error) {
    tags["otel.status_code"] = "ERROR";
    tags["error"] = *span.error;
  }
  return tags;
}

void write_span(json::Writer& out, const Metadata& resource, const SpanData& span) {
  const Traceparent ids(span.context);
  out.begin_object().member("traceId", ids.trace_id()).member("id", ids.span_id());
  if (span.parent.valid()) out.member("parentId", Traceparent(span.parent).span_id());
  out.member("name", to_lower(span.name));
  out.member("kind", span.kind == SpanKind::kClient ? "CLIENT" : "PRODUCER");
  out.name("timestamp").integer(span.start.time_since_epoch() / 1us);
  out.name("duration").integer(std::max<std::int64_t>(span.elapsed / 1us, 1));  // 0 is unfinished
  out.name("localEndpoint").begin_object();
  out.member("serviceName", to_lower(resource.at("service.name"))).end_object();
  out.name("tags").object(tags_of(resource, span)).end_object();
}

}  // namespace

std::string encode_zipkin(const Metadata& resource, SpanBatch spans) {
  std::string body;
  json::Writer out(body);
  out.begin_array();
  for (const auto& span : spans) write_span(out, resource, *span);
  out.end_array();
  return body;
}

}  // namespace pillion::telemetry
