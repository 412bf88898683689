#include "sidecar/publish/publisher.h"

#include <algorithm>
#include <unordered_set>

#include "sidecar/publish/drafter.h"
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

}  // namespace

Publisher::Publisher(const config::Flags& flags, const Pubsubs& pubsubs,
                     telemetry::Metrics& metrics, telemetry::Tracer& tracer)
    : app_id_(flags.app_id), pubsubs_(pubsubs), metrics_(metrics), tracer_(tracer) {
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
  const Drafter drafter{request, pubsub, app_id_, test_log()};
  if (request.bulk && !has_distinct_ids(request.entries)) {
    co_return drafter.refuse(
        Kind::kBadEntryId,
        fmt::format("error marshaling events to bytes for topic {} pubsub {}. error", request.topic,
                    request.pubsub),
        "entryId is duplicated or not present for entry");
  }

  const Caller& caller = request.caller;
  std::vector<Draft> drafts;
  std::vector<telemetry::Span> spans;
  for (std::size_t place = 0; place < request.entries.size(); ++place) {
    if (request.bulk) spans.push_back(tracer_.start_entry(caller.path, caller.span));
    Result<Draft, Refusal> draft = drafter.draft(place, request.bulk ? spans.back() : caller.span);
    if (!draft) co_return draft.error();
    drafts.push_back(std::move(*draft));
  }

  if (test_log_) {
    for (Draft& draft : drafts) test_log_->record(request.topic, draft);
  } else if (std::ranges::all_of(drafts, &std::string::empty, &Draft::idempotency_key)) {
    co_await send(request, pubsub, drafts);
  } else {
    co_await send_once_each(request, pubsub, drafts);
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

Task<> Publisher::send_once_each(const Request& request, Pubsub& pubsub, std::span<Draft> drafts) {
  const Status opened = co_await pubsub.open();
  if (!opened) {
    for (Draft& draft : drafts) draft.receipt.status = opened;
    co_return;
  }
  IdempotencyKeys keys(pubsub, drafts, pubsub.rules(request.topic).duplicate_window);
  co_await keys.claim();
  co_await send(request, pubsub, drafts);
  co_await keys.record();
}

Task<> Publisher::send(const Request& request, Pubsub& pubsub, std::span<Draft> drafts) {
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
  if (!at_once.empty()) sent = co_await pubsub.send(at_once, request.caller.protocol);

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
