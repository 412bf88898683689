#include "sidecar/publish/options.h"

#include <algorithm>
#include <array>
#include <utility>

#include "components/base/text.h"

namespace pillion::publish {
namespace {

constexpr std::string_view kTtl = "ttl";
constexpr std::string_view kTtlInSeconds = "ttlInSeconds";
constexpr std::string_view kDeliverAfter = "pillion.deliverAfter";
constexpr std::string_view kDeliverAt = "pillion.deliverAt";
constexpr std::string_view kIdempotencyKey = "pillion.idempotencyKey";
constexpr std::string_view kTestId = "pillion.testId";
constexpr std::size_t kLongestKey = 512;
// Keeps sums of times within the clock's range.
constexpr Duration kLongestWait = 24h * 365 * 100;

std::string_view value_ignoring_case(const Metadata& metadata, std::string_view wanted) {
  for (const auto& [key, value] : metadata) {
    if (equal_ignoring_case(key, wanted)) return value;
  }
  return {};
}

Result<Duration> time_until(std::string text) {
  std::ranges::replace(text, ' ', '+');  // what a query makes of an offset's unescaped plus
  const std::optional<Timestamp> time = parse_timestamp(text);
  if (!time) return Error::invalid("must be an RFC 3339 time such as 2030-01-31T09:00:00Z");
  const Timestamp present = Timestamp::of(std::chrono::system_clock::now());
  const std::chrono::seconds whole = time->seconds - present.seconds;
  if (whole < 0s) return Duration();
  if (whole > std::chrono::floor<std::chrono::seconds>(kLongestWait)) return kLongestWait + 1s;
  return whole + time->fraction - present.fraction;
}

Result<Duration> duration_of(const std::string& text) {
  const std::optional<Duration> duration = parse_duration(text);
  if (duration >= 0s) return *duration;
  return Error::invalid("must be a duration such as 500ms, 30s or 24h");
}

Status read_extension(std::string_view key, const std::string& value, Draft& draft) {
  const auto is = [key](std::string_view known) { return equal_ignoring_case(key, known); };
  if (is(kDeliverAfter) || is(kDeliverAt)) {
    if (draft.delay) return Error::invalid("cannot go with another delay");
    const Result<Duration> delay = is(kDeliverAt) ? time_until(value) : duration_of(value);
    if (!delay) return delay.error();
    if (*delay > kLongestWait) return Error::invalid("must be within 100 years");
    draft.delay = *delay;
  } else if (is(kIdempotencyKey) || is(kTestId)) {
    if (value.size() > kLongestKey) return Error::invalid("must have at most 512 bytes");
    (is(kTestId) ? draft.test_id : draft.idempotency_key) = value;
  } else if (!is(kMessageIdKey) && !is(kDeadLetterReasonKey) && !is(kDeadLetterAttemptsKey)) {
    // Those three are no fault: an app may publish a message again with all its metadata.
    constexpr std::array kKnown{kDeliverAfter, kDeliverAt, kIdempotencyKey, kTestId};
    return Error::invalid("is not a known key" + did_you_mean(key, kKnown));
  }
  return {};
}

}  // namespace

Status take_extensions(Draft& draft) {
  Metadata& metadata = draft.message.metadata;
  for (auto pair = metadata.begin(); pair != metadata.end();) {
    const auto& [key, value] = *pair;
    if (!starts_with_ignoring_case(key, "pillion.")) {
      ++pair;
      continue;
    }
    const Status read = read_extension(key, value, draft);
    if (!read) return Error::invalid(key + ' ' + read.error().message);
    pair = metadata.erase(pair);
  }
  return {};
}

bool has_idempotency_key(const Metadata& metadata) {
  return !value_ignoring_case(metadata, kIdempotencyKey).empty();
}

Result<bool> is_raw(const Metadata& metadata) {
  const auto found = metadata.find("rawPayload");
  if (found == metadata.end() || found->second.empty()) return false;
  if (const std::optional<bool> raw = parse_boolean(found->second)) return *raw;
  return Error::invalid("rawPayload value must be a valid boolean: actual is '" + found->second +
                        "'");
}

bool is_ttl_key(std::string_view key) {
  return equal_ignoring_case(key, kTtl) || equal_ignoring_case(key, kTtlInSeconds);
}

std::optional<Duration> time_to_live(const Metadata& metadata) {
  std::string_view text = value_ignoring_case(metadata, kTtl);
  if (text.empty()) text = value_ignoring_case(metadata, kTtlInSeconds);
  if (text.empty()) return std::nullopt;
  // daprd takes 0 as "expire at once", and so accepts a message that nobody can get.
  const std::optional<Duration> ttl = parse_duration(text, 1s);
  if (ttl > 0s) return std::min(*ttl, kLongestWait);
  return std::nullopt;
}

void override_attributes(const Metadata& metadata, cloudevents::Attributes& attributes) {
  using cloudevents::Attributes;
  // `traceparent` follows `traceid`, so that it wins.
  static constexpr std::array<std::pair<std::string_view, std::string_view Attributes::*>, 7> kKeys{
      {{"cloudevent.id", &Attributes::id},
       {"cloudevent.source", &Attributes::source},
       {"cloudevent.type", &Attributes::type},
       {"cloudevent.subject", &Attributes::subject},
       {"cloudevent.traceid", &Attributes::traceparent},
       {"cloudevent.traceparent", &Attributes::traceparent},
       {"cloudevent.tracestate", &Attributes::tracestate}}};
  for (const auto& [key, attribute] : kKeys) {
    const std::string_view value = value_ignoring_case(metadata, key);
    if (!value.empty()) attributes.*attribute = value;
  }
}

}  // namespace pillion::publish
