#include "sidecar/publish/publisher.h"

#include <algorithm>
#include <unordered_set>

#include "sidecar/publish/duplicates.h"

namespace pillion::publish {
namespace {

using Kind = Refusal::Kind;

bool has_distinct_ids(std::span<const Entry> entries) {
  std::unordered_set<std::string_view> seen;
  return std::ranges::all_of(entries, [&](const Entry& entry) {
    return !entry.id.empty() && seen.insert(entry.id).second;
  });
}

bool is_delayed(const Draft& draft) { return !draft.done && draft.delay > 0s; }

std::size_t memory_of(const Draft& draft) {
  constexpr std::size_t kPerPair = 128;
  std::size_t bytes = sizeof draft + draft.message.topic.size() + draft.message.body.size();
  for (const auto& [key, value] : draft.message.metadata)
    bytes += kPerPair + key.size() + value.size();
  return bytes;
}

// About what wrapping adds to the entries of a request.
std::size_t growth_of(const Request& request) {
  std::size_t each = 1024;
  for (const auto& [key, value] : request.metadata) each += key.size() + value.size();
  return each * request.entries.size();
}

std::string too_much(std::size_t most_bytes) {
  return fmt::format(
      "with their envelopes and metadata the entries take over {} MiB; send fewer at once",
      most_bytes >> 20U);
}

}  // namespace

// A publish with idempotency keys. It goes on if its caller gives up, since that caller will repeat
// it, and the repeat must find the outcome.
struct Publisher::Flight {
  std::shared_ptr<Pubsub> pubsub;
  config::Protocol protocol;
  Duration window;
  std::vector<Draft> drafts;
  Latch landed;
};

Publisher::Publisher(const config::Flags& flags, const Pubsubs& pubsubs,
                     telemetry::Metrics& metrics, telemetry::Tracer& tracer)
    : app_id_(flags.app_id),
      most_bytes_(std::max<std::size_t>(16 * flags.max_body_size, 64U << 20U)),
      envelopes_(most_bytes_ / 2, net::Budget::Manner::kStrict),
      pubsubs_(pubsubs),
      metrics_(metrics),
      tracer_(tracer) {
  if (flags.test_mode) test_log_.emplace();
}

Task<Outcome> Publisher::publish(const Request& request) {
  const TimePoint start = now();
  const Result<std::shared_ptr<Pubsub>, Refusal> admitted = admit(request);
  if (!admitted) {
    if (admitted.error().kind == Kind::kForbidden) count(request, false, start);
    co_return admitted.error();
  }
  Pubsub& pubsub = **admitted;
  net::Budget::Share room;
  if (request.bulk && !room.covers(growth_of(request), 0)) {
    const bool found = co_await room.enlarge(envelopes_, growth_of(request), 0, kNever);
    if (!found) {
      count(request, false, start);
      co_return Refusal::broker_failure(
          request.pubsub, request.topic,
          "too many bulk publishes are in progress: send fewer at once");
    }
  }
  const Drafter drafter{request, pubsub, app_id_, test_log()};
  std::vector<telemetry::Span> spans;
  Result<std::vector<Draft>, Refusal> drafted = draft_all(drafter, spans);
  if (!drafted) co_return drafted.error();
  std::vector<Draft>& drafts = *drafted;

  if (test_log_) {
    for (Draft& draft : drafts) test_log_->record(request.topic, draft);
  } else if (std::ranges::all_of(drafts, &std::string::empty, &Draft::idempotency_key)) {
    co_await send(pubsub, request.caller.protocol, drafts);
  } else {
    const auto flight = std::make_shared<Flight>(
        Flight{*admitted, request.caller.protocol, pubsub.rules(request.topic).duplicate_window,
               std::move(drafts)});
    flights_.spawn(send_once_each(flight));
    co_await flight->landed.wait();
    drafts = std::move(flight->drafts);
  }

  std::vector<Receipt> receipts;
  for (Draft& draft : drafts) {
    const Status& status = draft.receipt.status;
    if (request.bulk && !status) spans[receipts.size()].fail(status.error().message);
    receipts.push_back(std::move(draft.receipt));
  }
  count(request, std::ranges::all_of(receipts, &Status::ok, &Receipt::status), start);
  co_return receipts;
}

std::optional<std::string> Publisher::too_many(std::size_t entries) const {
  if (entries <= most_bytes_ / sizeof(Draft)) return std::nullopt;
  return too_much(most_bytes_);
}

Result<std::shared_ptr<Pubsub>, Refusal> Publisher::admit(const Request& request) const {
  if (request.pubsub.empty()) {
    return Refusal{Kind::kNoPubsubName, "", "pubsub name is empty", request.metadata};
  }
  const auto found = pubsubs_.find(request.pubsub);
  if (found == pubsubs_.end()) return Refusal::unknown_pubsub(request.pubsub, request.metadata);
  const auto& [name, pubsub] = *found;
  if (request.topic.empty()) {
    return Refusal{Kind::kNoTopic, name, "topic is empty in pubsub " + name, request.metadata};
  }
  if (!pubsub->spec().scopes.may_publish(request.topic)) {
    const auto why = fmt::format("topic {} is not allowed for app id {}", request.topic, app_id_);
    return Refusal{Kind::kForbidden, name, why,
                   Metadata{{"topic", std::string(request.topic)}, {"error", why}}};
  }
  return pubsub;
}

Result<std::vector<Draft>, Refusal> Publisher::draft_all(const Drafter& drafter,
                                                         std::vector<telemetry::Span>& spans) {
  const Request& request = drafter.request;
  const auto refuse = [&](Kind kind, const std::string& cause) {
    return drafter.refuse(
        kind,
        fmt::format("error marshaling events to bytes for topic {} pubsub {}. error", request.topic,
                    request.pubsub),
        cause);
  };
  if (request.bulk && !has_distinct_ids(request.entries)) {
    return refuse(Kind::kBadEntryId, "entryId is duplicated or not present for entry");
  }
  const Caller& caller = request.caller;
  std::vector<Draft> drafts;
  for (std::size_t bytes = 0; drafts.size() < request.entries.size();) {
    if (request.bulk) spans.push_back(tracer_.start_entry(caller.path, caller.span));
    auto draft = drafter.draft(drafts.size(), request.bulk ? spans.back() : caller.span);
    if (!draft) return draft.error();
    bytes += memory_of(*draft);
    if (bytes > most_bytes_) return refuse(Kind::kMistypedEntry, too_much(most_bytes_));
    drafts.push_back(std::move(*draft));
  }
  return drafts;
}

Task<> Publisher::send_once_each(std::shared_ptr<Flight> flight) {
  Pubsub& pubsub = *flight->pubsub;
  const Status opened = co_await pubsub.open();
  if (opened) {
    IdempotencyKeys keys(pubsub, flight->drafts, flight->window);
    co_await keys.claim();
    co_await send(pubsub, flight->protocol, flight->drafts);
    co_await keys.record();
  } else {
    for (Draft& draft : flight->drafts) draft.receipt.status = opened;
  }
  flight->landed.set();
}

// What follows an entry that the store did not take fails with it, or it would overtake its repeat.
Task<> Publisher::check_in(Pubsub& pubsub, std::span<Draft> drafts) {
  Status stored;
  for (Draft& draft : drafts) {
    if (draft.done) continue;
    if (stored) {
      const ClaimCheck::Expiry expiry = pubsub.blob_expiry(draft.message, draft.delay.value_or(0s));
      stored = co_await pubsub.claim_check().check_in(draft.message, expiry);
    }
    draft.receipt.status = stored;
    draft.done = !stored;
  }
}

Task<> Publisher::send(Pubsub& pubsub, config::Protocol protocol, std::span<Draft> drafts) {
  if (pubsub.claim_check().enabled()) co_await check_in(pubsub, drafts);
  std::vector<broker::Message> at_once;
  std::vector<ledger::Placement> later;
  for (Draft& draft : drafts) {
    if (is_delayed(draft)) {
      later.push_back({{.message = std::move(draft.message)}, draft.delay});
    } else if (!draft.done) {
      at_once.push_back(std::move(draft.message));
    }
  }
  Status held;
  if (!later.empty()) held = co_await pubsub.send_later(std::move(later));
  std::vector<Status> sent;
  if (!at_once.empty()) sent = co_await pubsub.send(at_once, protocol);

  auto next = sent.begin();
  for (Draft& draft : drafts) {
    if (!draft.done) draft.receipt.status = is_delayed(draft) ? held : *next++;
  }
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
