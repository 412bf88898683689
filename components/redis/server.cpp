#include "components/redis/server.h"

#include <algorithm>
#include <utility>

#include "components/base/text.h"

namespace pillion::redis {
namespace {

constexpr std::uint16_t kDefaultPort = 6379;

void refuse_unsupported(SettingsReader& settings) {
  for (const char* key : {"useEntraID", "useAzureAD"}) {
    if (settings.boolean(key, false)) settings.refuse(key, "is not supported: use redisPassword");
  }
}

Server::Mode read_mode(SettingsReader& settings) {
  const std::string type = to_lower(settings.text("redisType", "node"));
  if (type != "node" && type != "cluster") settings.refuse("redisType", "must be node or cluster");
  // With both, daprd too takes the hosts for Sentinels.
  if (settings.boolean("failover", false)) return Server::Mode::kSentinel;
  return type == "cluster" ? Server::Mode::kCluster : Server::Mode::kNode;
}

Address read_address(SettingsReader& settings, std::string_view host, std::uint16_t port) {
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

void read_hosts(SettingsReader& settings, Server& server) {
  const std::string hosts = settings.required_text("redisHost");
  const auto port =
      static_cast<std::uint16_t>(settings.integer("redisPort", kDefaultPort, 1, UINT16_MAX));
  for (const std::string_view host : split_list(hosts)) {
    server.sources.push_back(read_address(settings, host, port));
  }
  if (server.sources.empty()) {
    settings.refuse("redisHost", "names no server");
  } else if (server.mode == Server::Mode::kNode) {
    if (server.sources.size() > 1) {
      settings.refuse("redisHost", "names several servers: set failover or redisType: cluster");
    }
    server.address = std::exchange(server.sources, {}).front();
  }
}

void read_sentinel(SettingsReader& settings, Server& server) {
  if (server.mode != Server::Mode::kSentinel) {
    for (const char* key : {"sentinelMasterName", "sentinelUsername", "sentinelPassword"}) {
      settings.ignore(key, "failover is not true");
    }
    return;
  }
  server.master_name = settings.text("sentinelMasterName");
  if (server.master_name.empty()) settings.refuse("failover", "needs sentinelMasterName");
  server.sentinel_username = settings.text("sentinelUsername");
  server.sentinel_password = settings.text("sentinelPassword");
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
  if (!options.verify) {
    settings.warn_of_exposure("insecureSkipTLSVerify", "anyone can pose as the server",
                              "remove it, and set caCert for a private authority");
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
  Server server{.mode = read_mode(settings),
                .tls = read_tls(settings),
                .username = settings.text("redisUsername"),
                .password = settings.text("redisPassword"),
                .database = settings.integer("redisDB", 0)};
  if (server.mode == Mode::kCluster && server.database != 0) {
    settings.ignore("redisDB", "a Cluster has only database 0");
    server.database = 0;
  }
  read_hosts(settings, server);
  read_sentinel(settings, server);
  read_timing(settings, server);
  return server;
}

Server Server::at(Address master) const {
  Server server = *this;
  server.address = std::move(master);
  return server;
}

Server Server::source_at(Address source) const {
  Server server = at(std::move(source));
  if (mode == Mode::kSentinel) {
    server.username = sentinel_username;
    server.password = sentinel_password;
    server.login_keys = "sentinel";
    server.database = 0;
  }
  return server;
}

}  // namespace pillion::redis
