// The input is a file of resources, and a file of secrets. The first is also read as a
// Configuration, and as the app's list of subscriptions.

#include "sidecar/config/resources.h"

#include <algorithm>

#include "cloudevents/json.h"
#include "components/base/text.h"
#include "sidecar/config/text_file.h"
#include "sidecar/config/yaml_parser.h"
#include "tests/fuzz/reference.h"
#include "tests/fuzz/target.h"
#include "tests/support/scratch.h"

namespace pillion::fuzz {
namespace {

using config::Node;

constexpr std::string_view kPassword = "opensesame";

// The input's folder, after one with a secret store that it may use.
struct Desk {
  Desk() {
    folder.write("fixed/store.yaml",
                 "{apiVersion: dapr.io/v1alpha1, kind: Component, metadata: {name: vault}, spec: "
                 "{type: secretstores.local.file, ignoreErrors: true, metadata: [{name: "
                 "secretsFile, value: '" +
                     (folder.path() / "secrets.json").string() + "'}]}}");
    flags.app_id = "app";
    flags.resource_paths = {folder.path() / "fixed", folder.path()};
  }

  // As a new file: ext4 sends one that is written over to the disk at once.
  std::string write(const char* name, std::string_view bytes) {
    std::filesystem::remove(folder.path() / name);
    return folder.write(name, bytes);
  }

  test::Folder folder;
  config::Flags flags;
  config::Environment environment{{{"PASSWORD", std::string(kPassword)}, {"NAMESPACE", "shop"}}};
};

bool names_a_file(const Node& node) {
  return equal_ignoring_case(node.text, "secretsFile") ||
         std::ranges::any_of(node.children, names_a_file);
}

// As Notepad saves "Unicode".
std::string for_windows(std::string_view text) {
  std::string bytes = "\xFF\xFE";
  const auto put = [&](char32_t unit) {
    bytes += {static_cast<char>(unit % 256), static_cast<char>(unit / 256)};
  };
  const std::optional<std::u32string> codes = reference::characters(text);
  require(codes.has_value(), "a file is read as UTF-8");
  for (const char32_t code : *codes) {
    if (code == '\n') put('\r');
    if (code > 0xFFFF) put(0xD800 + (code - 0x10000) / 1024);
    put(code > 0xFFFF ? 0xDC00 + code % 1024 : code);
  }
  return bytes;
}

void check_tree(const Node& document) {
  if (document.type != Node::Type::kMap && document.type != Node::Type::kList) return;
  require(static_cast<bool>(json::parse(document.value())), "a map or a list gives JSON");
}

void check_loading(const Desk& desk, const std::string& file, bool knows_password) {
  const auto check_message = [&](const std::string& message) {
    require(has(message, desk.folder.path().string()), "a message names its file");
    require(knows_password || !has(message, kPassword), "no message holds a secret");
  };
  const auto loaded = config::load_resources(desk.flags, desk.environment, {});
  if (loaded) {
    std::ranges::for_each(loaded->warnings, check_message);
    for (const config::SubscriptionSpec& spec : loaded->subscriptions) {
      require(!spec.pubsub.empty() && !spec.topic.empty() && !spec.rules.empty(),
              "a subscription can deliver");
    }
    const auto again = config::load_resources(desk.flags, desk.environment, {});
    require(again && *again == *loaded, "a rescan finds no change");
  } else {
    check_message(loaded.error().message);
  }
  const auto configuration = config::load_configuration(std::span(&file, 1), {});
  if (!configuration) check_message(configuration.error().message);
}

void check_list(std::string_view text) {
  const test::LogCapture quiet;
  const auto list = config::parse_subscription_list(text);
  if (!list || !json::parse(text)) return;
  const auto respelt = config::parse_subscription_list(reference::respell(text));
  require(respelt && *respelt == *list, "the spelling of the app's list does not count");
}

void check_resources(std::string_view input) {
  static Desk desk;
  const auto [yaml, secrets] = halves(input);
  check_list(yaml);
  const std::string file = desk.write("a.yaml", yaml);
  const Result<std::string> text = config::read_text_file(file);
  if (!text) return require(has(text.error().message, file + ':'), "an error names its line");

  if (const auto documents = config::parse_yaml(*text, file)) {
    std::ranges::for_each(*documents, check_tree);
    if (std::ranges::any_of(*documents, names_a_file)) return;  // it could be any of the machine's
    desk.write("secrets.json", secrets);
    check_loading(desk, file, has(input, kPassword) || has(input, "\\"));
  } else {
    require(has(documents.error().message, file + ':'), "an error names its line");
  }
  const auto saved = config::read_text_file(desk.write("windows.txt", for_windows(*text)));
  require(saved && *saved == *text, "the encoding and the line ends do not count");
}

}  // namespace

Target resources_target() {
  return {check_resources,
          {join(R"(apiVersion: dapr.io/v1alpha1
kind: Component
metadata: {name: a, namespace: shop}
auth: {secretStore: vault}
scopes: [app]
spec:
  type: pubsub.redis
  initTimeout: 1m
  metadata:
  - &item {name: consumerID, value: "{appID}-{uuid}-{namespace}"}
  - {<<: *item, name: n, value: 0x1F}
  - {name: password, envRef: PASSWORD}
  - {name: user, secretKeyRef: {name: "db:0:user"}}
  - {name: publishingScopes, value: 'app=a,b;other='}
  - name: pillion.topics
    value: {t: {retention: 1h, on: yes, n: [1_000.50, 1e3, ~, "é"]}}
)",
                R"({"db":[{"user":"me"}]})"),
           R"(--- # two
apiVersion: dapr.io/v2alpha1
kind: Subscription
metadata: {name: s}
spec:
  pubsubname: a
  topic: !!str 1
  metadata: {rawPayload: true}
  bulkSubscribe: {enabled: "true", maxMessagesCount: 5}
  routes:
    rules:
    - match: >
        event.type == "a"
      path: /a
    default: /b
...
)",
           R"(apiVersion: dapr.io/v1alpha1
kind: Resiliency
spec:
  policies:
    timeouts: {t: 5s}
    retries: {DefaultRetryPolicy: {policy: exponential, matching: {httpStatusCodes: "429,500-599"}}}
    circuitBreakers: {b: {maxRequests: 1, trip: requests > 1}}
  targets: {components: {a: {inbound: {timeout: t, circuitBreaker: b}}}}
)",
           R"(kind: Configuration
spec:
  tracing: {samplingRate: "0.5", otel: {endpointAddress: "http://${H}:1/", protocol: http, headers: [a=b]}}
  metrics: {latencyDistributionBuckets: [2, 1], rules: [{name: m, labels: [{name: l, regex: {a: b}}]}]}
  api: {allowed: [{name: publish, version: v1, protocol: grpc}]}
  features: [{name: HotReload, enabled: off}]
)",
           R"([{"pubsubname":"a","topic":"t","route":"/t","metadata":{"n":1.0}},{"Topic":null}])"},
          {"\n---\n",
           "\r\n",
           "\r",
           "\t",
           "\xEF\xBB\xBF",
           "\xC2\xA0",
           "\xC3\xA9",
           "&a ",
           "*a",
           "<<: ",
           "!!binary ",
           "|-\n",
           "? ",
           "%YAML 1.1\n",
           "{podName}",
           "secretstores.local.env",
           "ignoreErrors: ",
           "deadLetterTopic: ",
           "maxRetries: ",
           "duration: ",
           "route: ",
           "key: ",
           "httpPipeline: ",
           "dapr.io/v1alpha1",
           "2147483648",
           "9223372036854775807",
           "null"}};
}

}  // namespace pillion::fuzz
