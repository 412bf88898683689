#include "components/redis/server.h"

#include <algorithm>
#include <utility>

#include "components/base/text.h"

namespace pillion::redis {
namespace {

constexpr std::uint16_t kDefaultPort = 6379;

void refuse_unsupported(SettingsReader& settings) {
  constexpr std::string_view kNoSentinel = "asks for Redis Sentinel, which is not supported";
  if (settings.boolean("failover", false)) settings.refuse("failover", kNoSentinel);
  for (const char* key : {"sentinelMasterName", "sentinelUsername", "sentinelPassword"}) {
    if (settings.has(key)) settings.refuse(key, kNoSentinel);
  }
  if (!equal_ignoring_case(settings.text("redisType", "node"), "node")) {
    settings.refuse("redisType", "must be node: Redis Cluster is not supported");
  }
  for (const char* key : {"useEntraID", "useAzureAD"}) {
    if (settings.boolean(key, false)) settings.refuse(key, "is not supported: use redisPassword");
  }
}

Address read_address(SettingsReader& settings) {
  const std::string host = settings.required_text("redisHost");
  const auto port =
      static_cast<std::uint16_t>(settings.integer("redisPort", kDefaultPort, 1, UINT16_MAX));
  if (host.find(',') != std::string::npos) {
    settings.refuse("redisHost", "must name one server: Sentinel and Cluster are not supported");
  }
  Result<Address> address = Address::parse(host, port);
  if (!address) {
    settings.refuse("redisHost", "is malformed: " + address.error().message);
    return {};
  }
  if (settings.has("redisPort") && address->port != port) {
    settings.refuse("redisPort", "differs from the port in redisHost");
  }
  if (address->host.empty()) address->host = "localhost";
  return *std::move(address);
}

std::optional<TlsContext> read_tls(SettingsReader& settings) {
  const TlsOptions options{.verify = !settings.boolean("insecureSkipTLSVerify", false),
                           .authorities = settings.text("caCert"),
                           .certificate = settings.text("clientCert"),
                           .key = settings.text("clientKey")};
  if (!settings.boolean("enableTLS", false)) {
    for (const char* key : {"caCert", "clientCert", "clientKey"}) {
      if (settings.has(key)) settings.refuse(key, "needs enableTLS: true");
    }
    return std::nullopt;
  }
  Result<TlsContext> context = TlsContext::make(options);
  if (context) return *std::move(context);
  settings.refuse("enableTLS",
                  "cannot use caCert, clientCert and clientKey: " + context.error().message);
  return std::nullopt;
}

// Dapr's client takes 0 for its default and -1 for "none".
Duration read_interval(SettingsReader& settings, std::string_view key, Duration fallback,
                       Duration none) {
  const Duration value = settings.duration(key, fallback, 1ms, -1ms);
  if (value < 0s) return none;
  return value == 0s ? fallback : value;
}

Duration read_timeout(SettingsReader& settings, std::string_view key, Duration fallback) {
  const Duration value = read_interval(settings, key, fallback, 0s);
  if (value > 0s) return std::min<Duration>(value, 24h);
  settings.ignore(key, "every wait for Redis has a limit");
  return fallback;
}

void read_timing(SettingsReader& settings, Server& server) {
  server.dial_timeout = read_timeout(settings, "dialTimeout", server.dial_timeout);
  server.read_timeout = read_timeout(settings, "readTimeout", server.read_timeout);
  server.write_timeout = read_timeout(settings, "writeTimeout", server.read_timeout);
  server.idle_timeout =
      read_interval(settings, "idleTimeout", server.idle_timeout, Duration::max());

  if (const std::int64_t retries = settings.integer("redisMaxRetries", 0, -1); retries != 0) {
    server.retries = std::max<std::int64_t>(retries, 0);
  }
  Backoff& backoff = server.retry_backoff;
  backoff.first = read_interval(settings, "redisMinRetryInterval", backoff.first, 0s);
  backoff.longest = read_interval(settings, "redisMaxRetryInterval", backoff.longest, 0s);

  for (const char* key :
       {"poolSize", "minIdleConns", "maxConnAge", "poolTimeout", "idleCheckFrequency"}) {
    settings.ignore(key, "commands share one pipelined connection, so there is no pool");
  }
}

}  // namespace

Server Server::read(SettingsReader& settings) {
  refuse_unsupported(settings);
  Server server{.address = read_address(settings),
                .tls = read_tls(settings),
                .username = settings.text("redisUsername"),
                .password = settings.text("redisPassword"),
                .database = settings.integer("redisDB", 0)};
  read_timing(settings, server);
  return server;
}

}  // namespace pillion::redis
