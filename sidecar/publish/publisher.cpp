#include "sidecar/publish/publisher.h"

#include <algorithm>
#include <unordered_set>

#include "cloudevents/content_type.h"
#include "cloudevents/envelope.h"
#include "components/base/random.h"
#include "sidecar/publish/options.h"

namespace pillion::publish {
namespace {

using Kind = Refusal::Kind;

bool has_distinct_ids(std::span<const Entry> entries) {
  std::unordered_set<std::string_view> seen;
  return std::ranges::all_of(entries, [&](const Entry& entry) {
    return !entry.id.empty() && seen.insert(entry.id).second;
  });
}

// A raw payload has no envelope to carry the trace. Over gRPC, daprd puts it in the metadata.
void add_trace(const telemetry::Span& span, Metadata& metadata) {
  if (!span.traceparent().empty()) metadata.emplace("traceid", span.traceparent());
  if (!span.tracestate().empty()) metadata.emplace("tracestate", span.tracestate());
}

// Dapr's times are whole seconds.
void add_times(const Metadata& metadata, const Pubsub& pubsub,
               cloudevents::Attributes& attributes) {
  constexpr Duration kLongest = 24h * 365 * 100;  // keeps the sum within the clock's range
  const auto time = std::chrono::system_clock::now();
  attributes.time = {Timestamp::of(time).seconds};
  const std::optional<Duration> ttl = time_to_live(metadata);
  if (ttl && !pubsub.capabilities().native_ttl) {
    attributes.expiration = {Timestamp::of(time + std::min(*ttl, kLongest)).seconds};
  }
}

}  // namespace

Publisher::Publisher(std::string app_id, const Pubsubs& pubsubs, telemetry::Metrics& metrics,
                     telemetry::Tracer& tracer)
    : app_id_(std::move(app_id)), pubsubs_(pubsubs), metrics_(metrics), tracer_(tracer) {}

Task<Outcome> Publisher::publish(const Request& request) {
  const TimePoint start = now();
  const Result<std::shared_ptr<Pubsub>, Refusal> found = resolve(request);
  if (!found) co_return found.error();
  Pubsub& pubsub = **found;
  Result<Batch, Refusal> batch = prepare(request, pubsub);
  if (!batch) co_return batch.error();

  if (!pubsub.spec().scopes.may_publish(request.topic)) {
    count(request, false, start);
    const auto why = fmt::format("topic {} is not allowed for app id {}", request.topic, app_id_);
    co_return Refusal{Kind::kForbidden, pubsub.name(), why,
                      Metadata{{"topic", std::string(request.topic)}, {"error", why}}};
  }
  if (batch->messages.empty()) co_return std::move(batch->receipts);

  std::vector<Status> results = co_await pubsub.send(batch->messages, request.caller.protocol);
  count(request, std::ranges::all_of(results, &Status::ok), start);
  for (std::size_t i = 0; i < results.size(); ++i) {
    if (request.bulk && !results[i]) batch->spans[i].fail(results[i].error().message);
    batch->receipts[i].status = std::move(results[i]);
  }
  co_return std::move(batch->receipts);
}

Result<std::shared_ptr<Pubsub>, Refusal> Publisher::resolve(const Request& request) const {
  if (request.pubsub.empty()) {
    return Refusal{Kind::kNoPubsubName, "", "pubsub name is empty", request.metadata};
  }
  const auto found = pubsubs_.find(request.pubsub);
  if (found == pubsubs_.end()) return Refusal::unknown_pubsub(request.pubsub, request.metadata);
  if (request.topic.empty()) {
    return Refusal{Kind::kNoTopic, found->first, "topic is empty in pubsub " + found->first,
                   request.metadata};
  }
  return found->second;
}

Result<Publisher::Batch, Refusal> Publisher::prepare(const Request& request, const Pubsub& pubsub) {
  const Caller& caller = request.caller;
  const Result<bool> raw = is_raw(request.metadata);
  if (!raw) {
    return Refusal{Kind::kBadMetadata, pubsub.name(),
                   "failed deserializing metadata. Error: " + raw.error().message,
                   request.metadata};
  }
  if (request.bulk && !has_distinct_ids(request.entries)) {
    return refusal(Kind::kBadEntryId, request,
                   fmt::format("error marshaling events to bytes for topic {} pubsub {}. error",
                               request.topic, request.pubsub),
                   "entryId is duplicated or not present for entry");
  }

  Batch batch;
  batch.messages.reserve(request.entries.size());
  for (const Entry& entry : request.entries) {
    broker::Message& message = batch.messages.emplace_back();
    Receipt& receipt = batch.receipts.emplace_back();
    message.topic = pubsub.broker_topic(request.topic);
    message.metadata = entry.metadata;
    message.metadata.insert(request.metadata.begin(), request.metadata.end());
    const telemetry::Span& span =
        request.bulk ? batch.spans.emplace_back(tracer_.start_entry(caller.path, caller.span))
                     : caller.span;
    if (*raw) {
      message.body = entry.payload;
      if (caller.protocol == config::Protocol::kGrpc) add_trace(span, message.metadata);
      continue;
    }

    const std::string id = random_uuid();
    cloudevents::Attributes attributes{.id = id,
                                       .source = app_id_,
                                       .topic = request.topic,
                                       .pubsub = request.pubsub,
                                       .traceparent = span.traceparent(),
                                       .tracestate = span.tracestate(),
                                       .baggage = caller.baggage};
    add_times(message.metadata, pubsub, attributes);
    if (cloudevents::media_of(entry.content_type) != cloudevents::Media::kEvent) {
      override_attributes(message.metadata, attributes);
    }
    cloudevents::Envelope envelope =
        cloudevents::wrap(entry.payload, entry.content_type, attributes);
    if (!envelope.problem.empty()) {
      return refusal(Kind::kBadEvent, request, "cannot create cloudevent", envelope.problem);
    }
    message.body = std::move(envelope.text);
    receipt.id = std::move(envelope.id);
  }
  return batch;
}

Refusal Publisher::refusal(Kind kind, const Request& request, std::string_view what,
                           const std::string& cause) const {
  return {kind, std::string(request.pubsub), fmt::format("{}: {}", what, cause),
          Metadata{{"appID", app_id_}, {"error", cause}}};
}

void Publisher::count(const Request& request, bool success, TimePoint start) {
  const auto series = metrics_.topic(request.pubsub, request.topic);
  if (request.bulk) {
    series->bulk_egress(success, now() - start);
  } else {
    series->egress(success, now() - start);
  }
}

}  // namespace pillion::publish
