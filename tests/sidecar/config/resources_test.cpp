#include "sidecar/config/resources.h"

#include <fmt/core.h>

#include <algorithm>

#include "tests/sidecar/config/checks.h"
#include "tests/support/scratch.h"

namespace pillion::config {
namespace {

using Rules = std::vector<SubscriptionSpec::Rule>;

// Five lines with `spec` on the last; `rest` follows at the top level.
std::string resource(std::string_view kind, std::string_view name, std::string_view spec,
                     std::string_view rest = "", int version = 1) {
  return fmt::format(
      "---\napiVersion: dapr.io/v{}alpha1\nkind: {}\nmetadata: {{name: {}}}\nspec: {{{}}}\n{}\n",
      version, kind, name, spec, rest);
}

std::string component(std::string_view name, std::string_view type, std::string_view items = "",
                      std::string_view rest = "") {
  return resource("Component", name,
                  fmt::format("type: {}, version: v1, metadata: [{}]", type, items), rest);
}

std::string pubsub(std::string_view items, std::string_view rest = "") {
  return component("bus", "pubsub.redis", items, rest);
}

std::string subscription(int version, std::string_view name, std::string_view spec,
                         std::string_view rest = "") {
  return resource("Subscription", name, fmt::format("pubsubname: bus, {}", spec), rest, version);
}

std::string resiliency(std::string_view policies, std::string_view components = "") {
  return resource(
      "Resiliency", "r",
      fmt::format("policies: {{{}}}, targets: {{components: {{{}}}}}", policies, components));
}

std::string setting(const ComponentSpec& spec, std::string_view key) {
  return SettingsReader(spec.settings, "").text(key);
}

template <class Specs>
Strings names_of(const Specs& specs) {
  Strings names;
  for (const auto& spec : specs) names.push_back(spec.name);
  return names;
}

struct World {
  Result<Resources> load(std::string_view yaml) {
    folder.write("r.yaml", yaml);
    return load_resources(flags, Environment(variables), configuration);
  }
  Resources loaded(std::string_view yaml) { return value_of(load(yaml)); }
  ComponentSpec first(std::string_view yaml) { return loaded(yaml).components.at(0); }

  std::string vault(std::string_view json) {
    return component(
        "vault", "secretstores.local.file",
        fmt::format("{{name: secretsFile, value: '{}'}}", folder.write("s.json", json).string()));
  }

  test::Folder folder;
  Flags flags{.app_id = "shop", .resource_paths = {folder.path()}};
  Metadata variables;
  Configuration configuration;
};

TEST_CASE_FIXTURE(World, "folders load in order, their YAML files by name, without recursion") {
  folder.write("z.YML", component("z", "state.redis"));
  folder.write("a.yaml",
               component("123", "middleware.http.bearer") + resource("Deployment", "d", ""));
  folder.write("notes.txt", "{");
  folder.write("more.yaml/a.yaml", component("later", "pubsub.redis"));
  CHECK(names_of(loaded(pubsub("")).components) == Strings{"123", "bus", "z"});
  CHECK(loaded("").warnings.empty());

  std::filesystem::create_symlink("gone", folder.path() / ".#r.yaml");
  flags.resource_paths.push_back(folder.path() / "more.yaml");
  CHECK(names_of(loaded("").components) == Strings{"123", "z", "later"});
  check_one_warning(loaded("").warnings, "a link to nothing");
  flags.resource_paths.push_back(folder.path() / "absent");
  check_fails(load(""), "cannot read the resource folder");
}

TEST_CASE_FIXTURE(World, "a component's fields are read in any case") {
  const ComponentSpec spec = first(R"(APIVERSION: dapr.io/v1alpha1
Kind: Component
metadata: {Name: bus}
spec:
  Type: pubsub.Redis
  initTimeout: 1m
  ignoreerrors: yes
  metadata:
    - {name: consumerId, value: group}
    - name: pillion.topics
      value: {cart: {retention: 1h}}
)");
  CHECK(spec.type == "pubsub.redis");
  CHECK(spec.init_timeout == 60s);
  CHECK(spec.ignore_errors);
  CHECK(spec.consumer_id == "group");
  CHECK(setting(spec, "consumerID") == "group");
  CHECK(setting(spec, "pillion.topics") == R"({"cart":{"retention":"1h"}})");
  CHECK(spec.settings.at(1).origin.ends_with("r.yaml:10"));
  CHECK(setting(first(pubsub("")), "consumerID") == "shop");
}

TEST_CASE_FIXTURE(World, "scopes, the namespace and the deny list choose components") {
  const std::string yaml = component("theirs", "[faulty]", "", "scopes: [other]") +
                           component("ours", "pubsub.redis", "", "scopes: [other, shop]") +
                           component("far, namespace: east", "state.redis");
  CHECK(names_of(loaded(yaml).components) == Strings{"ours", "far"});
  variables = {{"NAMESPACE", "west"}};
  configuration.denied_components = {"pubsub.redis/v2"};
  CHECK(names_of(loaded(yaml).components) == Strings{"ours"});
  for (const char* entry : {"pubsub.redis", "pubsub.redis/v1"}) {
    configuration.denied_components = {entry};
    CHECK(loaded(yaml).components.empty());
    check_one_warning(loaded(yaml).warnings, "components.deny");
  }
}

TEST_CASE_FIXTURE(World, "a component's name may be used once") {
  const std::string theirs = component("bus", "state.redis", "", "scopes: [other]");
  CHECK(loaded(theirs + pubsub("")).components.size() == 1);
  const Result<Resources> twice = load(pubsub("") + theirs);
  check_fails(twice,
              "failed to load components: duplicate definition of Component name bus "
              "(state.redis/v1) with existing bus (pubsub.redis/v1)");
  check_fails(twice, "r.yaml:11");
}

TEST_CASE_FIXTURE(World, "placeholders are filled in, and a new UUID is no change") {
  variables = {{"POD_NAME", "pod"}, {"NAMESPACE", "west"}};
  const std::string yaml = pubsub(
      "{name: a, value: '{podName}/{appID}/{namespace}/{x}'}, {name: consumerID, value: "
      "'{uuid}{uuid}'}");
  const Resources before = loaded(yaml);
  const Resources after = loaded("# moved down\n" + yaml);
  const ComponentSpec& spec = before.components.at(0);
  CHECK(setting(spec, "a") == "pod/shop/west.shop/{x}");
  CHECK(spec.topic_prefix == "west");
  CHECK(spec.consumer_id.size() == 72);
  CHECK(spec.consumer_id.substr(0, 36) != spec.consumer_id.substr(36));
  CHECK(spec.consumer_id != after.components.at(0).consumer_id);
  CHECK(before == after);
  variables["POD_NAME"] = "other";
  CHECK(before != loaded(yaml));
  CHECK(first(pubsub("")).topic_prefix.empty());
}

TEST_CASE_FIXTURE(World, "a built-in component is treated like a written one") {
  const ComponentSpec made =
      value_of(make_component("bus", "pubsub.redis", {{"a", "{appID}"}}, flags, {}));
  CHECK(made == first(pubsub("{name: a, value: shop}")));
}

TEST_CASE_FIXTURE(World, "topic scopes are decided for this app") {
  // Of the topics a, b and c: those open to publish, then those open to subscribe.
  for (const Case& c : Cases{
           {"", "abc/abc"},
           {"{name: allowedTopics, value: 'a, b'}", "ab/ab"},
           {"{name: protectedtopics, value: a}", "bc/bc"},
           {"{name: publishingScopes, value: 'x=c; shop = a;shop=b;shopper=c'}", "ab/abc"},
           {"{name: subscriptionScopes, value: 'shop=;x=a'}", "abc/"},
           {"{name: protectedTopics, value: a}, {name: publishingScopes, value: shop=a}", "a/bc"},
           {"{name: allowedTopics, value: a}, {name: publishingScopes, value: 'shop=a,b'}", "a/a"},
       }) {
    const ComponentSpec spec = first(pubsub(c.input));
    std::string publish;
    std::string subscribe;
    for (const char* topic : {"a", "b", "c"}) {
      if (spec.scopes.may_publish(topic)) publish += topic;
      if (spec.scopes.may_subscribe(topic)) subscribe += topic;
    }
    CHECK(fmt::format("{}/{}", publish, subscribe) == c.want);
    CHECK(spec.settings.size() == 1);
  }
}

constexpr std::string_view kPassword = "{name: password, secretKeyRef: {name: 'db:pin'}}";
constexpr std::string_view kInVault = "auth: {secretStore: vault}";

TEST_CASE_FIXTURE(World, "secrets come from stores written anywhere, which may use secrets too") {
  variables = {{"MY_FILE", folder.write("s.json", "\xEF\xBB\xBF{\"db\": {\"pin\": \"{appID}1\"}}")},
               {"USER", "ann"}};
  const Resources resources = loaded(
      pubsub(fmt::format("{}, {{name: user, envRef: USER}}, {{name: a, value: b, envRef: GONE}}",
                         kPassword),
             kInVault) +
      component("vault", "secretstores.local.file",
                "{name: secretsFile, secretKeyRef: {name: FILE}}", "auth: {secretStore: z}") +
      component("z", "secretstores.local.env", "{name: prefix, value: MY_}"));
  CHECK(names_of(resources.components) == Strings{"bus", "vault", "z"});
  CHECK(setting(resources.components[0], "password") == "shop1");
  CHECK(setting(resources.components[0], "user") == "ann");
  CHECK(setting(resources.components[0], "a") == "b");
}

TEST_CASE_FIXTURE(World, "a value that cannot be looked up is an error") {
  variables = {
      {"DAPR_API_TOKEN", "sesame"}, {"HIDDEN", "sesame"}, {"DAPR_ENV_KEYS", "GONE DAPR_API_TOKEN"}};
  const std::string store = vault(R"({"other": "sesame"})");
  for (const Case& c : Cases{
           {pubsub(kPassword, kInVault) + store,
            R"(r.yaml:5: password of component "bus": cannot get "db:pin")"},
           {pubsub(kPassword) + store, "add auth: {secretStore: NAME}"},
           {pubsub(kPassword, "auth: {secretStore: valut}") + store, R"(did you mean "vault"?)"},
           {pubsub(kPassword, kInVault) + component("vault", "secretstores.hashicorp.vault"),
            "is not supported"},
           {component("vault", "secretstores.local.file"), "secretsFile is missing"},
           {component("vault", "secretstores.local.file", "{name: secretsFile, value: sesame}"),
            "cannot read its secretsFile: No such file"},
           {component("vault", "secretstores.local.env", kPassword, kInVault),
            "no such store is loaded"},
           {pubsub("{name: a, envRef: GONE}"), "GONE is not set"},
           {pubsub("{name: a, envRef: HIDDEN}"), "not listed in DAPR_ENV_KEYS"},
           {pubsub("{name: a, envRef: DAPR_API_TOKEN}"), "the sidecar's own"},
           {pubsub("{name: a, value: 'sesame{podName}'}"), "POD_NAME"},
       }) {
    check_fails(load(c.input), c.want);
  }
}

TEST_CASE_FIXTURE(World, "what we do not run, or may ignore, carries its problem instead") {
  const Resources resources =
      loaded(component("vault", "secretstores.hashicorp.vault", "{name: token, envRef: GONE}") +
             component("state", "state.redis", kPassword, kInVault) +
             component("bus", "pubsub.redis, ignoreErrors: true",
                       fmt::format("{{name: a, value: b}}, {}", kPassword)));
  REQUIRE(resources.components.size() == 3);
  for (const ComponentSpec& spec : resources.components) {
    CHECK(spec.problem);
    CHECK(spec.settings.empty());
  }
}

TEST_CASE_FIXTURE(World, "a faulty resource is an error with its place") {
  for (const Case& c : Cases{
           {resource("Component", "bus", "tpye: pubsub.redis"), "r.yaml:5: spec.type is missing"},
           {resource("Component", "bus", "tpye: pubsub.redis"),
            R"(spec.tpye is not a known field (did you mean "type"?))"},
           {resource("Component", "", "type: pubsub.redis"), "r.yaml:4: metadata.name is missing"},
           {resource("Component", "bus", "type: pubsub.redis, metadata: {a: sesame}"),
            "spec.metadata must be a list"},
           {resource("Component", "bus", "type: pubsub.redis, version: v2"),
            R"(has no version "v2")"},
           {pubsub("sesame"), "spec.metadata[0] must be a map"},
           {pubsub("{value: sesame}"), "spec.metadata[0].name is missing"},
           {pubsub("", "scopes: shop"), "r.yaml:6: scopes must be a list"},
           {"apiVersion: dapr.io/v1alpha1\nkidn: Component", R"(did you mean "kind"?)"},
           {"kind: Component", "apiVersion is missing"},
           {subscription(1, "s", "route: /a"), "spec.topic is missing"},
           {subscription(1, "s", "topic: a"), "spec.route is missing"},
           {subscription(2, "s", "topic: a, routes: {rules: []}"), "spec.routes is missing"},
           {subscription(2, "s", "topic: a, route: /a"), "write routes: {default: PATH}"},
           {subscription(1, "s", "topic: a, routes: {default: /a}"),
            "needs apiVersion: dapr.io/v2alpha1"},
           {subscription(2, "s", "topic: a, routes: {rules: [{paht: /a}]}"),
            "rules[0].path is missing"},
           {subscription(1, "s", "topic: a, route: /a, bulkSubscribe: {enabled: 7}"),
            "must be true or false"},
           {resiliency("retries: {often: {}}", "bus: {inbound: {retry: oftn}}"),
            R"(r.yaml:5: "oftn" is not defined in spec.policies.retries (did you mean "often"?))"},
           {resiliency("", "bus: {outbound: {circuitBreaker: b}}"),
            "spec.policies.circuitBreakers"},
           {resiliency("timeouts: {t: soon}", "bus: {inbound: {timeout: t}}"),
            "timeouts.t must be a duration"},
           {resiliency("retries: {DefaultRetryPolicy: {policy: linear}}"),
            "constant or exponential"},
           {resiliency("retries: {DefaultRetryPolicy: {matching: {httpStatusCodes: 599-500}}}"),
            "from 100 to 599"},
       }) {
    check_fails(load(c.input), c.want);
  }
}

TEST_CASE_FIXTURE(World, "a likely slip gets a warning") {
  for (
      const Case& c : Cases{
          {resource("Subscripton", "s", ""),
           R"(r.yaml:3: kind "Subscripton" is unknown, so the resource is skipped (did you mean "Subscription"?))"},
          {resource("component", "s", ""), R"(did you mean "Component"?)"},
          {resource("Ｃｏｍｐｏｎｅｎｔ", "s", ""), "is unknown, so the resource is skipped"},
          {resource("Component", "s", "", "", 2), R"(did you mean "dapr.io/v1alpha1"?)"},
          {pubsub("", "scope: [other]"),
           R"(r.yaml:6: scope is not a known field (did you mean "scopes"?))"},
          {pubsub("{name: a, vaule: sesame}"), R"(did you mean "value"?)"},
          {pubsub("{name: a, value: open,sesame}"), "quote a value that holds a comma"},
          {pubsub("{name: publishingScopes, value: 'shop:sesame'}"),
           "publishingScopes has an entry"},
          {component("bus", "pubsub.redis, initTimeout: soon"), "so it is 5s"},
          {pubsub("{name: a, value: {appID}}"), "r.yaml:5: a value in braces is read as a map"},
          {pubsub("{name: a, value: !sesame }"), "starts with ! or &"},
          {pubsub("{name: a, value: &sesame }"), "starts with ! or &"},
          {pubsub("{name: a, value: 0x1F}"), "is read as a number"},
          {pubsub("{name: a, value: \u201Csesame\u201D}"), "curly quotes"},
          {pubsub("{name: a, value: sesame\u00A0}"), "no-break or invisible space"},
          {pubsub("{name: a, value: 1, value: sesame}"), "repeats an earlier one"},
          {pubsub("", "kind: Component"),
           "r.yaml:6: this key repeats an earlier one, which is ignored; put ---"},
          {subscription(1, "s", "topic: t, route: /, metadata: {pillion.filter.land: NO}"),
           "is read as true or false"},
          {subscription(1, "s", "topic: t, route: /, metadata: {isRawPayload: true}"),
           "write rawPayload"},
          {"{apiVersion: v1, kind: List, items: [{apiVersion: dapr.io/v1alpha1}]}",
           "r.yaml:1: items are skipped"},
          {"just text", "it has no kind and apiVersion"},
          {resiliency("retries: {DefaultAppRetryPolicy: {matching: {gRPCStatusCodes: 400}}}"),
           "Could not read resiliency policy r: "},
      }) {
    check_one_warning(loaded(c.input).warnings, c.want);
  }
}

TEST_CASE_FIXTURE(World, "what is written as it is meant gets no warning") {
  CHECK(loaded(pubsub("&a {name: a, value: yes}, {<<: *a, name: b}, {name: c, value: '{appID}'}, "
                      "{name: d, value: 1.5}, {name: e, value: {k: v}}, {name: f, value: '0x1F'}, "
                      "{name: g, value: '\u201Cq\u201D'}, {name: h, value: &none ''}") +
               "---\n{apiVersion: apps/v1, kind: Deployment, spec: !Ref x}")
            .warnings.empty());
}

TEST_CASE_FIXTURE(World, "a file that begins with a separator may end its lines in CR") {
  std::string yaml = pubsub("") + component("other", "pubsub.redis");
  std::ranges::replace(yaml, '\n', '\r');
  CHECK(names_of(loaded(yaml).components) == Strings{"bus", "other"});
}

TEST_CASE_FIXTURE(World, "a field that is missing for an invisible reason says so") {
  check_fails(load("apiVersion: dapr.io/v1alpha1\nkind: Component\nmetadata:\n\u00A0\u00A0name: a"),
              "r.yaml:4: a no-break or invisible space");
}

TEST_CASE_FIXTURE(World, "subscriptions of both versions keep their order") {
  const std::string yaml =
      subscription(1, "again", "topic: old, route: /old") +
      subscription(
          2, "two",
          "topic: 1.10, routes: {default: /d, rules: [{match: ' x ', path: /x}, {path: /e}]}") +
      subscription(1, "theirs", "topic: a, route: /a", "scopes: [other]") +
      subscription(1, "again",
                   "topic: a, route: /a, deadLetterTopic: dead, metadata: {rawPayload: yes}, "
                   "bulkSubscribe: {enabled: true, maxMessagesCount: 0, maxAwaitDurationMs: 40}");
  const Resources resources = loaded(yaml);
  REQUIRE(names_of(resources.subscriptions) == Strings{"two", "again"});
  CHECK(resources.subscriptions[0].topic == "1.10");
  CHECK(resources.subscriptions[0].rules == Rules{{"x", "/x"}, {"", "/e"}, {"", "/d"}});
  CHECK(resources.subscriptions[1] == SubscriptionSpec{.name = "again",
                                                       .pubsub = "bus",
                                                       .topic = "a",
                                                       .metadata = {{"rawPayload", "true"}},
                                                       .rules = {{"", "/a"}},
                                                       .dead_letter_topic = "dead",
                                                       .bulk = {true, 100, 40ms}});
  check_one_warning(resources.warnings, "replaces the one at");
}

TEST_CASE("the app's list gives rules, then the default or else the route") {
  const test::LogCapture log;
  const auto list = value_of(parse_subscription_list(R"([
    {"pubsubName": "bus", "topic": "a", "route": "/r", "routes": {"rules": [{"match": "", "path": "/x"}]}},
    {"pubsubname": "bus", "topic": "b", "route": "", "routes": {}, "metadata": null},
    {"pubsubname": "bus", "topic": "c", "route": "/r", "routes": {"default": "/d", "rules": null}}])"));
  REQUIRE(list.size() == 2);
  CHECK(list[0].source == SubscriptionSpec::Source::kProgrammatic);
  CHECK(list[0].rules == Rules{{"", "/x"}, {"", "/r"}});
  CHECK(list[1].rules == Rules{{"", "/d"}});
  CHECK(list[1].origin == "/dapr/subscribe: item[2]");
  CHECK(log.count("item[1] has no route") == 1);
  for (const char* none : {"", " \n", "null", "[]"})
    CHECK(value_of(parse_subscription_list(none)).empty());
}

TEST_CASE("a malformed list names the item and the field") {
  std::string huge = "[0";
  for (int i = 0; i < 500'000; ++i) huge += ",0";
  for (const Case& c : Cases{
           {"<html>", "/dapr/subscribe: invalid JSON"},
           {"{}", "must be a JSON array"},
           {"[7]", "item[0] must be a map"},
           {R"([{}, {"topic": 7}])", "item[1].topic must be text"},
           {R"([{"routes": {"rules": {}}}])", "item[0].routes.rules must be a list"},
           {R"([{"bulkSubscribe": {"maxMessagesCount": 1e99}}])",
            "maxMessagesCount must be a whole number"},
           {"[{\"topic\": \"\xFF\"}]", "not UTF-8"},
           {std::string(100'000, '['), "invalid JSON"},
           {huge + "]", "too large"},
       }) {
    check_fails(parse_subscription_list(c.input), c.want);
  }
}

TEST_CASE_FIXTURE(World, "resiliency resources merge, and their policies get defaults") {
  const std::string yaml =
      resource("Resiliency", "targets",
               "targets: {apps: {a: {retry: undefined}}, components: {bus: {"
               "inbound: {retry: fast, timeout: t, circuitBreaker: b}, outbound: {retry: slow, "
               "timeout: none}}}}") +
      resiliency(
          "timeouts: {t: 250, none: 0s}, circuitBreakers: {b: {interval: 8s}}, retries: {"
          "fast: {duration: 10ms, maxRetries: 0, matching: {httpStatusCodes: '429, 500-599', "
          "gRPCStatusCodes: 14}}, "
          "slow: {policy: exponential, maxInterval: 9s}}") +
      resource("Resiliency", "theirs", "policies: {timeouts: {t: 1s}}", "scopes: [other]");
  const Resiliency all = loaded(yaml).resiliency;
  CHECK(all.names() == Strings{"targets", "r"});
  CHECK(all.inbound("bus") ==
        Policy{250ms, Retry{Backoff::constant(10ms), 0, {{{429, 429}, {500, 599}}}, {{{14, 14}}}},
               Breaker{1, 8s, 60s, "consecutiveFailures > 5"}});
  CHECK(all.outbound("bus") == Policy{.retry = Retry{{500ms, 9s, 1.5, 0.5}, -1}});
  CHECK(all.inbound("other") == Policy{});
  CHECK(all == loaded("\n" + yaml).resiliency);

  const CodeSet codes = all.inbound("bus").retry->http_codes;
  CHECK(codes.matches(429));
  CHECK(codes.matches(599));
  CHECK_FALSE(codes.matches(430));
  CHECK(CodeSet().matches(430));
}

TEST_CASE_FIXTURE(World, "the most specific default applies, but not to a listed component") {
  const Resiliency all =
      loaded(resiliency("timeouts: {DefaultTimeoutPolicy: 1s, DefaultComponentTimeoutPolicy: 2s, "
                        "DefaultComponentInboundTimeoutPolicy: 3s}, "
                        "retries: {DefaultRetryPolicy: {}, DefaultComponentOutboundRetryPolicy: "
                        "{maxRetries: 1}, "
                        "DefaultPubsubComponentOutboundRetryPolicy: {maxRetries: 2}}",
                        "listed: {}"))
          .resiliency;
  CHECK(all.inbound("bus") == Policy{3s, Retry{Backoff::constant(5s), -1}});
  CHECK(all.outbound("bus") == Policy{2s, Retry{.max_retries = 2}});
  CHECK(all.outbound("listed") == Policy{});
}

}  // namespace
}  // namespace pillion::config
