#include "sidecar/outbox/sender.h"

#include <algorithm>

#include "cloudevents/content_type.h"
#include "cloudevents/json.h"
#include "components/base/backoff.h"
#include "components/base/log.h"
#include "components/base/text.h"
#include "components/blob/digest.h"

namespace pillion::outbox {
namespace {

using Fate = Parcel::Fate;

// Well within the minute after which a database takes the lock from a silent relay.
constexpr Duration kLongestBatch = 30s;
constexpr std::size_t kMostTroubles = 2 * Table::kMostRows;
constexpr std::size_t kLongestMetadata = std::size_t{64} << 10U;
constexpr Backoff kTopicBackoff{.first = 100ms, .longest = 5s, .factor = 2, .jitter = 0.2};

Status read_metadata(Parcel& parcel) {
  const std::string& text = parcel.row.metadata;
  if (text.size() > kLongestMetadata) return Error::invalid("metadata is over 64 KiB");
  const json::Parsed parsed = json::parse(text.empty() ? std::string_view("null") : text);
  if (!parsed) return Error::invalid("metadata is not JSON: " + parsed.error());
  if (!parsed.value.is(json::Type::kObject) && !parsed.value.is(json::Type::kNull)) {
    return Error::invalid("metadata must be a JSON object");
  }
  bool has_id = false;
  for (const auto& [name, value] : parsed.value.members()) {
    if (value.is(json::Type::kObject) || value.is(json::Type::kArray)) {
      return Error::invalid("a value in metadata must be a string, a number or a boolean");
    }
    if (value.is(json::Type::kNull)) continue;
    has_id = has_id || equal_ignoring_case(name.string(), "cloudevent.id");
    parcel.metadata[name.string()] = value.is(json::Type::kString) ? value.string() : value.text();
  }
  if (!has_id) parcel.metadata.emplace("cloudevent.id", parcel.event_id);
  return {};
}

std::string_view raw_payload_of(const Parcel* parcel) {
  const auto found = parcel->metadata.find("rawPayload");
  return found == parcel->metadata.end() ? std::string_view() : found->second;
}

// As many as can share a request, which has one rawPayload for all its entries.
std::span<Parcel* const> first_alike(std::span<Parcel* const> parcels, std::size_t most) {
  std::size_t count = 1;
  while (count < std::min(most, parcels.size()) &&
         raw_payload_of(parcels[count]) == raw_payload_of(parcels[0])) {
    ++count;
  }
  return parcels.first(count);
}

bool is_outage(const publish::Refusal& refusal) {
  using Kind = publish::Refusal::Kind;
  return refusal.kind == Kind::kUnknownPubsub || refusal.kind == Kind::kBrokerFailure;
}

}  // namespace

std::string event_id(const Route& route, const Row& row) {
  return blob::sha256_hex(fmt::format("{}:{}{}:{}{}:{}:{}{}", route.app_id.size(), route.app_id,
                                      route.table.size(), route.table, row.id,
                                      row.inserted_at.size(), row.inserted_at, row.data))
      .substr(0, 32);
}

Task<> Sender::send(std::span<Parcel> parcels) {
  ++batch_;
  if (troubles_.size() > kMostTroubles) troubles_.clear();
  std::map<std::string, std::vector<Parcel*>> topics;
  for (Parcel& parcel : parcels) {
    if (parcel.fate != Fate::kKept) continue;
    if (parcel.row.too_large) {
      parcel.reject("the row is larger than --max-body-size");
    } else if (const Status read = read_metadata(parcel); !read) {
      parcel.reject(read.error().message);
    } else {
      topics[parcel.row.topic].push_back(&parcel);
    }
  }
  Scope sending;
  for (auto& [topic, its] : topics) {
    sending.spawn(send_topic(topic, std::move(its), deadline_in(kLongestBatch)));
  }
  co_await sending.join();
}

Task<> Sender::send_topic(std::string topic, std::vector<Parcel*> parcels, TimePoint deadline) {
  // The row that met an outage goes alone, so that none can pass it while it fails.
  const auto trouble = troubles_.find(topic);
  const bool alone = trouble != troubles_.end() && trouble->second.cause.retryable();
  std::size_t most = alone ? 1 : parcels.size();
  for (std::span<Parcel* const> rest = parcels; !rest.empty();) {
    const std::span<Parcel* const> some = first_alike(rest, most);
    const std::optional<publish::Outcome> outcome = co_await before(deadline, publish(some));
    if (!outcome) co_return pause(topic, Error::timeout("the broker did not answer in time"));
    if (outcome->ok()) {
      if (const Status sent = judge(some, **outcome); !sent) co_return pause(topic, sent.error());
      most = parcels.size();
    } else if (is_outage(outcome->error())) {
      co_return pause(topic, Error::unavailable(outcome->error().message));
    } else if (some.size() > 1) {
      most = some.size() / 2;  // a refusal does not say whose fault it is
      continue;
    } else {
      some[0]->reject(outcome->error().message);
    }
    rest = rest.subspan(some.size());
  }
  if (troubles_.erase(topic) > 0) log::info("outbox {}: topic {} flows again", route_.name, topic);
}

Task<publish::Outcome> Sender::publish(std::span<Parcel* const> parcels) {
  std::vector<publish::Entry> entries;
  for (const Parcel* parcel : parcels) {
    const Row& row = parcel->row;
    const std::string_view type =
        row.content_type.empty() ? cloudevents::kJsonType : std::string_view(row.content_type);
    entries.push_back({parcel->event_id, row.data, type, parcel->metadata});
  }
  const std::string& topic = parcels[0]->row.topic;
  const std::string path = fmt::format("/v1.0/publish/bulk/{}/{}", route_.pubsub, topic);
  const telemetry::Span span = tracer_.start_call(path, {});
  const publish::Caller caller{.path = path, .span = span};
  publish::Request request{
      .caller = caller, .pubsub = route_.pubsub, .topic = topic, .entries = entries, .bulk = true};
  if (const std::string_view raw = raw_payload_of(parcels[0]); !raw.empty()) {
    request.metadata.emplace("rawPayload", raw);
  }
  co_return co_await publisher_.publish(request);
}

// A broker's "never" may be about the message, or about a password that was changed. It counts
// against the row only if the broker took another since: later in this request, or between this
// refusal and the same one before it.
Status Sender::judge(std::span<Parcel* const> parcels, std::span<const publish::Receipt> receipts) {
  const auto trouble = troubles_.find(parcels[0]->row.topic);
  const bool took_others = trouble != troubles_.end() && trouble->second.since < last_accepted_;
  const auto is_taken = [](const publish::Receipt& receipt) { return receipt.status.ok(); };
  for (std::size_t i = 0; i < parcels.size(); ++i) {
    if (is_taken(receipts[i])) {
      parcels[i]->fate = Fate::kPublished;
      last_accepted_ = batch_;
      continue;
    }
    const Error& error = receipts[i].status.error();
    const bool is_own_fault =
        !error.retryable() && (std::ranges::any_of(receipts.subspan(i), is_taken) ||
                               (took_others && trouble->second.cause.message == error.message));
    if (!is_own_fault) return error;
    parcels[i]->reject("the broker refuses it: " + error.message);
  }
  return {};
}

void Sender::pause(const std::string& topic, const Error& cause) {
  Trouble& trouble = troubles_[topic];
  if (trouble.cause.message != cause.message) {
    log::warn("outbox {}: the rows of topic {} wait: {}", route_.name, topic, cause.message);
    trouble.since = batch_;
  }
  trouble.cause = cause;
  trouble.until = deadline_in(kTopicBackoff.after(++trouble.failures));
}

std::vector<std::string> Sender::paused() const {
  std::vector<std::string> topics;
  for (const auto& [topic, trouble] : troubles_) {
    if (now() < trouble.until) topics.push_back(topic);
  }
  return topics;
}

}  // namespace pillion::outbox
