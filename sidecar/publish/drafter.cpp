#include "sidecar/publish/drafter.h"

#include "cloudevents/content_type.h"
#include "cloudevents/envelope.h"
#include "components/base/random.h"
#include "sidecar/publish/options.h"

namespace pillion::publish {
namespace {

using Kind = Refusal::Kind;

// A raw payload has no envelope to carry the trace. Over gRPC, daprd puts it in the metadata.
void add_trace(const telemetry::Span& span, Metadata& metadata) {
  if (!span.traceparent().empty()) metadata.emplace("traceid", span.traceparent());
  if (!span.tracestate().empty()) metadata.emplace("tracestate", span.tracestate());
}

// Dapr's times are whole seconds. A time to live starts when a delay ends.
void add_times(const Draft& draft, const Pubsub& pubsub, cloudevents::Attributes& attributes) {
  const auto time = std::chrono::system_clock::now();
  attributes.time = {Timestamp::of(time).seconds};
  const std::optional<Duration> ttl = time_to_live(draft.message.metadata);
  if (ttl && !pubsub.capabilities().native_ttl) {
    attributes.expiration = {Timestamp::of(time + draft.delay.value_or(0s) + *ttl).seconds};
  }
}

}  // namespace

Result<Draft, Refusal> Drafter::draft(std::size_t place, const telemetry::Span& span) const {
  const Entry& entry = request.entries[place];
  Draft draft{.message = {.topic = pubsub.broker_topic(request.topic), .metadata = entry.metadata}};
  broker::Message& message = draft.message;
  message.metadata.insert(request.metadata.begin(), request.metadata.end());
  const Result<bool> raw = is_raw(request.metadata);
  if (const Status read = raw ? read_options(entry, draft) : raw.error(); !read) {
    return Refusal{Kind::kBadMetadata, pubsub.name(),
                   "failed deserializing metadata. Error: " + read.error().message,
                   request.metadata};
  }

  const std::string id =
      test_log != nullptr ? test_log->next_id(draft.test_id, request.topic, place) : random_uuid();
  cloudevents::Attributes attributes{.id = id,
                                     .source = app_id,
                                     .topic = request.topic,
                                     .pubsub = request.pubsub,
                                     .traceparent = span.traceparent(),
                                     .tracestate = span.tracestate(),
                                     .baggage = request.caller.baggage};
  std::string raw_event;  // as its subscriber will see it, made only where something reads it
  if (*raw) {
    if (request.caller.protocol == config::Protocol::kGrpc) add_trace(span, message.metadata);
    if (test_log != nullptr || pubsub.has_rules(request.topic)) {
      raw_event = cloudevents::wrap_raw(entry.payload, attributes);
    }
    message.body = test_log != nullptr ? raw_event : entry.payload;
  } else {
    add_times(draft, pubsub, attributes);
    if (cloudevents::media_of(entry.content_type) != cloudevents::Media::kEvent) {
      override_attributes(message.metadata, attributes);
    }
    cloudevents::Envelope envelope =
        cloudevents::wrap(entry.payload, entry.content_type, attributes);
    if (!envelope.problem.empty()) {
      return refuse(Kind::kBadEvent, "cannot create cloudevent", envelope.problem);
    }
    message.body = std::move(envelope.text);
    draft.receipt.id = std::move(envelope.id);
  }

  if (!pubsub.has_rules(request.topic)) return draft;
  std::optional<Refusal> broken = apply_rules(*raw ? raw_event : message.body, draft);
  if (!broken) return draft;
  if (request.bulk) broken->message += fmt::format(" (entry {:.100})", entry.id);
  return std::move(*broken);
}

Refusal Drafter::refuse(Kind kind, std::string_view what, const std::string& cause) const {
  return {kind, pubsub.name(), fmt::format("{}: {}", what, cause),
          Metadata{{"appID", std::string(app_id)}, {"error", cause}}};
}

Status Drafter::read_options(const Entry& entry, Draft& draft) const {
  draft.test_id = request.caller.test_id;
  if (Status read = take_extensions(draft); !read) return read;
  // One key for a whole bulk publish stands for each of its entries, not for the first alone.
  if (request.bulk && !draft.idempotency_key.empty() && !has_idempotency_key(entry.metadata)) {
    draft.idempotency_key += fmt::format("/{}", entry.id);
  }
  const bool needs_ledger = draft.delay || !draft.idempotency_key.empty();
  if (needs_ledger && pubsub.ledger() == nullptr && test_log == nullptr) {
    return pubsub.no_ledger(draft.delay ? "a delay" : "pillion.idempotencyKey");
  }
  return {};
}

std::optional<Refusal> Drafter::apply_rules(std::string_view event_text, Draft& draft) const {
  const TopicRules& rules = pubsub.rules(request.topic);
  Metadata& metadata = draft.message.metadata;
  if (rules.exactly_once) metadata.emplace(kMessageIdKey, random_uuid());
  if (!rules.schema && rules.ordering_attribute.empty()) return std::nullopt;

  const cloudevents::Event event(event_text);
  if (rules.schema) {
    if (const Status valid = Data(event).check(*rules.schema); !valid) {
      return refuse(Kind::kBadData,
                    fmt::format("the data breaks the schema of topic {}", request.topic),
                    valid.error().message);
    }
  }
  // A broker with partitions must be told the key.
  if (std::string key = ordering_key(rules, event, metadata); !key.empty()) {
    metadata.insert_or_assign("partitionKey", std::move(key));
  }
  return std::nullopt;
}

}  // namespace pillion::publish
