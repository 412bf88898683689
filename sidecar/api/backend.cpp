#include "sidecar/api/backend.h"

#include <openssl/crypto.h>

#include "sidecar/telemetry/logging.h"

namespace pillion::api {

bool Backend::admits(std::string_view token) const {
  const std::string& wanted = environment.api_token;
  return wanted.empty() || (token.size() == wanted.size() &&
                            CRYPTO_memcmp(token.data(), wanted.data(), wanted.size()) == 0);
}

Status Backend::set_extended(std::string_view key, std::string_view value) {
  constexpr std::size_t kMostKeys = 1024;
  constexpr std::size_t kMostBytes = std::size_t{1} << 20U;
  if (key.empty()) return {};
  std::size_t bytes = key.size() + value.size();
  for (const auto& [other, text] : extended) bytes += other == key ? 0 : other.size() + text.size();
  if (bytes > kMostBytes || (extended.size() == kMostKeys && !extended.contains(key))) {
    return Error::invalid("extended metadata is limited to 1024 keys and 1 MiB");
  }
  extended.insert_or_assign(std::string(key), value);
  return {};
}

void Backend::record(const telemetry::Call& call, telemetry::Span& span) const {
  metrics.served(call);
  config::ApiLogging logging = configuration.api_logging;
  logging.enabled = flags.api_logging.value_or(logging.enabled);
  telemetry::log_api_call(logging, call);
  span.end(call);
}

void add_message_id(net::Headers& headers, std::string_view id) {
  constexpr std::size_t kLongest = 1024;  // a caller's own id must not make the answer unreadable
  if (id.empty() || id.size() > kLongest) return;
  headers.add("pillion-message-id", net::is_grpc_value(id) ? id : net::percent_encode(id));
}

}  // namespace pillion::api
