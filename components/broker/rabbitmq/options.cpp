#include "components/broker/rabbitmq/options.h"

#include <fmt/format.h>

#include <algorithm>
#include <initializer_list>

#include "components/base/remark.h"
#include "components/base/text.h"
#include "components/broker/rabbitmq/codec.h"

namespace pillion::broker::rabbitmq {
namespace {

constexpr std::uint16_t kDefaultPrefetch = 256;

// The first of `words` is the default.
std::string read_choice(SettingsReader& settings, std::string_view key,
                        std::initializer_list<std::string_view> words) {
  std::string word = settings.text(key, *words.begin());
  if (std::ranges::find(words, word) == words.end()) {
    settings.refuse(key, fmt::format("must be one of {}", fmt::join(words, ", ")));
  }
  return word;
}

// daprd takes a password with a bare ':' or '@' in it; rabbitmq-c wants them escaped.
std::string with_escaped_password(std::string_view url) {
  const std::size_t authority = url.find("//") + 2;
  const std::size_t colon = url.find(':', authority);
  const std::size_t at = url.substr(0, url.find('/', authority)).rfind('@');
  std::string escaped;
  for (std::size_t i = 0; i < url.size(); ++i) {
    const bool reserved = url[i] == ':' || url[i] == '@';
    const bool inside = at != std::string_view::npos && i > colon && i < at;
    escaped += reserved && inside ? fmt::format("%{:X}", int{url[i]}) : std::string(1, url[i]);
  }
  return escaped;
}

void read_query(SettingsReader& settings, std::string_view key, std::string_view query,
                Server& server) {
  for (const std::string_view item : split_list(query, '&')) {
    const std::string_view name = item.substr(0, item.find('='));
    const std::optional<std::int64_t> number = parse_integer(item.substr(item.find('=') + 1));
    if (name == "heartbeat" && number >= 0 && number <= UINT16_MAX) {
      server.heartbeat = std::chrono::seconds(*number);
    } else if (name == "connection_timeout" || name == "channel_max") {
      write_remark(log::Level::kWarn, Remark::kIgnored, key,
                   fmt::format("{}: {} in {} is ignored", settings.origin_of(key), name, key));
    } else {
      settings.refuse(key,
                      "may have only heartbeat=SECONDS in its query; for certfile, keyfile, "
                      "cacertfile and auth_mechanism set clientCert, clientKey, caCert and "
                      "saslExternal; server_name_indication is always the host");
    }
  }
}

// Gives whether the URL may ask for TLS.
bool read_url(SettingsReader& settings, std::string_view key, Server& server) {
  for (const char* part : {"hostname", "username", "password"}) {
    settings.ignore(part, fmt::format("{} is set", key));
  }
  const std::string protocol = settings.text("protocol");
  const std::string text(trim(settings.text(key)));
  const std::size_t query = std::min(text.find('?'), text.size());
  std::string url = with_escaped_password(text.substr(0, query));
  amqp_connection_info parts{};
  amqp().amqp_default_connection_info(&parts);
  if (amqp().amqp_parse_url(url.data(), &parts) != AMQP_STATUS_OK) {
    settings.refuse(key, "must look like amqp://user:password@host:5672/vhost, percent-encoded");
    return true;
  }
  server.address = {.host = parts.host, .port = static_cast<std::uint16_t>(parts.port)};
  server.user = parts.user;
  server.password = parts.password;
  if (*parts.vhost != '\0') server.virtual_host = parts.vhost;
  if (query < text.size()) read_query(settings, key, text.substr(query + 1), server);

  const bool secure = parts.ssl != 0;
  if (!protocol.empty() && protocol != (secure ? "amqps" : "amqp")) {
    settings.refuse("protocol", fmt::format("differs from the scheme of {}", key));
  }
  return secure;
}

// The same for an address that is given key by key.
bool read_parts(SettingsReader& settings, Server& server) {
  const bool secure = read_choice(settings, "protocol", {"amqp", "amqps"}) == "amqps";
  const Result<Address> address =
      Address::parse(settings.text("hostname", "localhost"), secure ? 5671 : 5672);
  if (address) {
    server.address = *address;
  } else {
    settings.refuse("hostname", "is wrong: " + address.error().message);
  }
  if (settings.has("username")) {
    server.user = settings.text("username");
    server.password = settings.text("password", server.password);
  } else {
    settings.ignore("password", "username is not set");
  }
  return secure;
}

void read_tls(SettingsReader& settings, Server& server) {
  const TlsOptions options{.authorities = settings.text("caCert"),
                           .certificate = settings.text("clientCert"),
                           .key = settings.text("clientKey")};
  Result<TlsContext> context = TlsContext::make(options);
  if (context) {
    server.tls = *std::move(context);
  } else {
    settings.refuse("caCert, clientCert or clientKey", "is wrong: " + context.error().message);
  }
}

Server read_server(SettingsReader& settings) {
  Server server;
  server.client_name = settings.text("clientName");
  server.heartbeat = settings.duration("heartBeat", server.heartbeat, 1s);

  const bool current = settings.has("connectionString");
  if (current) settings.ignore("host", "connectionString is set");
  const std::string_view url = current ? "connectionString" : "host";
  const bool secure =
      settings.has(url) ? read_url(settings, url, server) : read_parts(settings, server);
  if (secure) {
    read_tls(settings, server);
  } else {
    for (const char* key : {"caCert", "clientCert", "clientKey"}) {
      settings.ignore(key, "the connection is not encrypted; use amqps");
    }
  }

  server.external_login = settings.boolean("saslExternal", false);
  if (server.external_login && !(secure && settings.has("clientCert"))) {
    settings.refuse("saslExternal", "needs amqps, clientCert and clientKey");
  }
  return server;
}

void warn_of_losses(SettingsReader& settings, const Options& options) {
  const auto warn_if = [&](bool applies, const char* key, const char* how, const char* value) {
    if (applies) settings.warn_of_loss(key, how, fmt::format("set {}: {}", key, value));
  };
  constexpr const char* kDropsOldest = "a full queue drops its oldest";
  warn_if(options.auto_delete, "deletedWhenUnused",
          "a queue is deleted with its backlog when its last consumer leaves", "false");
  warn_if(options.delivery_mode != AMQP_DELIVERY_PERSISTENT, "deliveryMode",
          "a restart of the broker empties classic queues", "2");
  warn_if(!options.confirms, "publisherConfirm", "a publish succeeds before the broker has it",
          "true");
  warn_if(!options.durable, "durable", "a restart of the broker deletes queues", "true");
  warn_if(options.auto_ack, "autoAck", "a message that the app fails is not kept", "false");
  warn_if(options.max_length > 0, "maxLen", kDropsOldest, "0");
  warn_if(options.max_bytes > 0, "maxLenBytes", kDropsOldest, "0");
  warn_if(options.ttl > 0s, settings.has("ttl") ? "ttl" : "ttlInSeconds",
          "they expire whether or not the app has had them", "0");
}

}  // namespace

Options Options::read(SettingsReader& settings) {
  const auto prefetch =
      static_cast<std::uint16_t>(settings.integer("prefetchCount", 0, 0, UINT16_MAX));
  Options options{
      .server = read_server(settings),
      .exchange_kind =
          read_choice(settings, "exchangeKind", {"fanout", "topic", "direct", "headers"}),
      .durable = settings.boolean("durable", true),
      .auto_delete = settings.boolean("deletedWhenUnused", true),
      .dead_letters = settings.boolean("enableDeadLetter", false),
      .max_length = settings.integer("maxLen", 0, 0, INT64_MAX),
      .max_bytes = settings.integer("maxLenBytes", 0, 0, INT64_MAX),
      .confirms = settings.boolean("publisherConfirm", true),
      .delivery_mode = static_cast<std::uint8_t>(settings.integer("deliveryMode", 0, 0, 2)),
      .ttl = settings.duration(settings.has("ttl") ? "ttl" : "ttlInSeconds", 0s, 1s),
      .prefetch = prefetch > 0 ? prefetch : kDefaultPrefetch,
      .one_at_a_time = read_choice(settings, "concurrencyMode", {"parallel", "single"}) == "single",
      .auto_ack = settings.boolean("autoAck", false),
      .requeues = settings.boolean("requeueInFailure", false),
      .shows_properties = settings.boolean("publishMessagePropertiesToMetadata", false),
      .longest_hold = settings.duration("pillion.longestHold", 25min, 1s, 100ms),
  };
  if (!options.requeues && !options.dead_letters && !options.auto_ack) {
    settings.ignore("requeueInFailure",
                    "a failed message is kept, unless enableDeadLetter gives it somewhere to go");
  }
  for (const char* key : {"reconnectWaitSeconds", "reconnectWait"}) {
    settings.ignore(key, "pillion connects again with a backoff of its own");
  }
  warn_of_losses(settings, options);
  return options;
}

}  // namespace pillion::broker::rabbitmq
