#include "sidecar/publish/options.h"

#include <array>
#include <utility>

#include "components/base/text.h"

namespace pillion::publish {
namespace {

constexpr std::string_view kTtl = "ttl";
constexpr std::string_view kTtlInSeconds = "ttlInSeconds";

std::string_view value_ignoring_case(const Metadata& metadata, std::string_view wanted) {
  for (const auto& [key, value] : metadata) {
    if (equal_ignoring_case(key, wanted)) return value;
  }
  return {};
}

}  // namespace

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
  return ttl > 0s ? ttl : std::nullopt;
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
