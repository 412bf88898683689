#include "components/broker/jetstream/jetstream.h"

#include <algorithm>
#include <limits>

#include "cloudevents/timestamp.h"
#include "components/async/socket.h"
#include "components/base/text.h"
#include "components/broker/jetstream/consumer.h"
#include "components/broker/jetstream/format.h"
#include "components/broker/jetstream/nkey.h"
#include "components/broker/jetstream/publish.h"

namespace pillion::broker::jetstream {
namespace {

constexpr std::int64_t kLargest = std::numeric_limits<std::int64_t>::max();
constexpr std::int64_t kEndOfYear9999 = 253'402'300'799;

void read_urls(SettingsReader& settings, Endpoint& endpoint) {
  const std::string urls = settings.required_text("natsURL");
  for (const std::string_view url : split_list(urls)) {
    std::string_view rest = url;
    if (const std::size_t end = url.find("://"); end != std::string_view::npos) {
      const std::string scheme = to_lower(url.substr(0, end));
      endpoint.tls |= scheme == "tls";
      if (scheme != "tls" && scheme != "nats") {
        settings.refuse("natsURL", "must begin with nats:// or tls://");
      }
      rest.remove_prefix(end + 3);
    }
    const std::string_view login = rest.substr(0, rest.rfind('@') + 1);  // with its '@'
    rest.remove_prefix(login.size());
    const Result<Address> address = Address::parse(rest.substr(0, rest.find('/')), 4222);
    if (!address) return settings.refuse("natsURL", "has a malformed host or port");
    const std::string_view pair = login.substr(0, login.size() - (login.empty() ? 0 : 1));
    const std::size_t colon = std::min(pair.find(':'), pair.size());
    endpoint.servers.push_back({*address, percent_decoded(pair.substr(0, colon)),
                                percent_decoded(pair.substr(std::min(colon + 1, pair.size())))});
  }
  if (endpoint.servers.empty()) settings.refuse("natsURL", "names no server");
}

void require_both(SettingsReader& settings, const std::string& one, const std::string& other) {
  if (settings.has(one) && !settings.has(other)) settings.refuse(one, "needs " + other);
  if (settings.has(other) && !settings.has(one)) settings.refuse(other, "needs " + one);
}

Endpoint read_endpoint(SettingsReader& settings) {
  Endpoint endpoint{.tls = settings.has("tls_client_cert"),
                    .client_name = settings.text("name", "dapr.io - pubsub.jetstream"),
                    .token = settings.text("token"),
                    .jwt = std::string(trim(settings.text("jwt"))),
                    .seed = std::string(trim(settings.text("seedKey"))),
                    .certificate_file = settings.text("tls_client_cert"),
                    .key_file = settings.text("tls_client_key")};
  read_urls(settings, endpoint);
  require_both(settings, "jwt", "seedKey");
  require_both(settings, "tls_client_cert", "tls_client_key");
  if (!endpoint.seed.empty() && !sign_nonce(endpoint.seed, "nonce")) {
    settings.refuse("seedKey", "is not an NKey seed");
  }
  if (!endpoint.certificate_file.empty() && !endpoint.key_file.empty()) {
    if (const Result<TlsContext> tls = endpoint.make_tls(); !tls) {
      settings.refuse("tls_client_cert",
                      "and tls_client_key must name PEM files: " + tls.error().message);
    }
  }
  return endpoint;
}

std::string read_name(SettingsReader& settings, std::string_view key) {
  std::string name = settings.text(key);
  if (!is_name(name)) settings.refuse(key, "cannot hold a blank or any of . * > / \\");
  return name;
}

// For what becomes part of a protocol line.
std::string read_subject(SettingsReader& settings, std::string_view key) {
  std::string text = settings.text(key);
  if (text.find_first_of(" \t\r\n") != std::string::npos)
    settings.refuse(key, "cannot hold a blank");
  return text;
}

std::string read_api_prefix(SettingsReader& settings) {
  const std::string domain = read_name(settings, "domain");
  const std::string prefix = read_subject(settings, "apiPrefix");
  if (!prefix.empty()) return prefix.ends_with('.') ? prefix : prefix + '.';
  return domain.empty() ? "$JS.API." : "$JS." + domain + ".API.";
}

std::string read_deliver_policy(SettingsReader& settings) {
  std::string policy = settings.text("deliverPolicy", "all");
  if (policy == "sequence" || policy == "time") return "by_start_" + policy;
  if (policy != "all" && policy != "last" && policy != "new") {
    settings.refuse("deliverPolicy", "must be all, last, new, sequence or time");
  }
  return policy;
}

std::string read_start_time(SettingsReader& settings) {
  if (!settings.has("startTime")) return {};
  const std::chrono::seconds time(settings.integer("startTime", 0, 0, kEndOfYear9999));
  return format_utc({.seconds = std::chrono::sys_seconds(time)});
}

std::vector<Duration> read_backoff(SettingsReader& settings) {
  const std::string list = settings.text("backOff");
  if (!settings.has("durableName")) {
    settings.ignore("backOff", "it applies only with durableName");
    return {};
  }
  std::vector<Duration> steps;
  for (const std::string_view item : split_list(list)) {
    steps.push_back(parse_duration(item, 1s).value_or(0s));
    if (steps.back() <= 0s) settings.refuse("backOff", "must list durations, such as 1s, 30s");
  }
  return steps;
}

Layout read_layout(SettingsReader& settings) {
  if (settings.text("ackPolicy", "explicit") != "explicit") {
    settings.refuse("ackPolicy", "must be explicit: the others lose messages that the app failed");
  }
  return {.api_prefix = read_api_prefix(settings),
          .stream = read_name(settings, "streamName"),
          .durable = read_name(settings, "durableName"),
          .queue_group = read_subject(settings, "queueGroupName"),
          .deliver_policy = read_deliver_policy(settings),
          .start_sequence = settings.integer("startSequence", 0, 0, kLargest),
          .start_time = read_start_time(settings),
          .ack_wait = settings.duration("ackWait", 0s, 1s),
          .max_deliver = settings.integer("maxDeliver", 0, -1),
          .backoff = read_backoff(settings),
          .max_ack_pending = settings.integer("maxAckPending", 0, -1),
          .replicas = settings.integer("replicas", 0),
          .memory_storage = settings.boolean("memoryStorage", false),
          .rate_limit = settings.integer("rateLimit", 0, 0, kLargest),
          .flow_control = settings.boolean("flowControl", false),
          .heartbeat = settings.duration("heartbeat", 0s, 1s)};
}

Capabilities read_capabilities(SettingsReader& settings, const Layout& layout) {
  const std::string mode = settings.text("concurrencyMode", settings.text("concurrency", "single"));
  if (mode != "single" && mode != "parallel") {
    settings.refuse(settings.has("concurrencyMode") ? "concurrencyMode" : "concurrency",
                    "must be single or parallel");
  }
  Capabilities capabilities{.concurrency = mode == "single" ? 1U : 100U,
                            .prefetch = 64,
                            .order = Order::kExclusive,
                            .named_groups = true,
                            .starts_at_oldest = true,
                            .starts_at_newest = true,
                            .ephemeral_groups = true};
  if (layout.max_deliver > 0) {
    capabilities.max_attempts = static_cast<int>(layout.max_deliver);
    capabilities.rejects_exhausted = true;
    settings.warn_of_loss("maxDeliver", "one that fails so often is given up on",
                          "remove maxDeliver, or give each subscription a deadLetterTopic");
  }
  if (layout.ack_wait > 0s) capabilities.backoff = Backoff::constant(layout.ack_wait);
  return capabilities;
}

class JetStream final : public Broker {
 public:
  JetStream(Endpoint endpoint, Layout layout, Capabilities capabilities)
      : capabilities_(std::move(capabilities)),
        client_(std::move(endpoint)),
        catalog_(client_, std::move(layout)) {}

  [[nodiscard]] const Capabilities& capabilities() const override { return capabilities_; }

  Task<Status> open() override { return client_.connect(); }

  Task<std::vector<Status>> publish(std::span<const Message> messages) override {
    return jetstream::publish(client_, catalog_, messages);
  }

  Status admit(const ConsumerOptions& options) const override { return check_topic(options.topic); }

  Task<Result<std::unique_ptr<Consumer>>> subscribe(ConsumerOptions options) override {
    const Status valid = admit(options);
    if (!valid) co_return valid.error();
    co_return co_await open_consumer(client_, catalog_, std::move(options));
  }

 private:
  Capabilities capabilities_;
  Client client_;
  Catalog catalog_;
};

}  // namespace

Result<std::unique_ptr<Broker>> make(SettingsReader& settings) {
  Endpoint endpoint = read_endpoint(settings);
  Layout layout = read_layout(settings);
  Capabilities capabilities = read_capabilities(settings, layout);
  if (!settings.status()) return settings.status().error();
  return std::unique_ptr<Broker>(
      std::make_unique<JetStream>(std::move(endpoint), std::move(layout), std::move(capabilities)));
}

}  // namespace pillion::broker::jetstream
