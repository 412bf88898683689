#include "sidecar/app/call_headers.h"

#include <algorithm>
#include <array>

#include "components/base/text.h"

namespace pillion::app {
namespace {

bool is_reserved(std::string_view lower_name) {
  constexpr std::array<std::string_view, 3> kNames{"content-encoding", "content-type",
                                                   "dapr-api-token"};
  return std::ranges::count(kNames, lower_name) > 0 || lower_name.starts_with("pillion-") ||
         lower_name.ends_with("-bin");
}

void add(net::Headers& headers, std::string_view name, std::string_view value, bool grpc) {
  if (grpc && !net::is_grpc_name(name)) return;
  const bool legal = grpc ? net::is_grpc_value(value) : net::is_header_value(value);
  if (legal) {
    headers.add(name, value);
  } else {
    headers.add(name, net::percent_encode(value));
  }
}

void add_metadata(net::Headers& headers, const Metadata& metadata, bool grpc) {
  const net::Headers ours = headers;
  for (const auto& [key, value] : metadata) {
    const std::string lower = to_lower(key);
    if (is_reserved(lower) || ours.find(lower)) continue;
    const std::string& name = grpc ? lower : key;
    add(headers, lower.starts_with("grpc-") ? "dapr-" + name : name, value, grpc);
  }
}

}  // namespace

net::Headers call_headers(const delivery::Call& call, config::Protocol protocol,
                          std::string_view app_token) {
  const bool grpc = protocol == config::Protocol::kGrpc;
  net::Headers headers;
  const auto add_unless_empty = [&](std::string_view name, std::string_view value) {
    if (!value.empty()) add(headers, name, value, grpc);
  };
  const auto most_tried = std::ranges::max(call.parcels, {}, &delivery::Parcel::attempts);
  add_unless_empty("pubsubname", call.pubsub);
  add_unless_empty("pillion-attempt", std::to_string(most_tried->attempts + 1));
  add_unless_empty("dapr-api-token", app_token);
  add_unless_empty("traceparent", call.span.traceparent());
  add_unless_empty("tracestate", call.span.tracestate());
  if (grpc && !call.span.traceparent().empty()) {
    headers.add_binary("grpc-trace-bin", call.span.grpc_trace_bin());
  }
  if (call.bulk) return headers;

  const delivery::Parcel& parcel = *call.parcels.front();
  add_unless_empty("baggage", parcel.event().attribute("baggage"));
  if (!parcel.message().metadata.empty()) add_metadata(headers, parcel.message().metadata, grpc);
  return headers;
}

}  // namespace pillion::app
