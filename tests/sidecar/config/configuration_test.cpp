#include "sidecar/config/configuration.h"

#include <fmt/core.h>

#include "tests/sidecar/config/checks.h"
#include "tests/support/scratch.h"

namespace pillion::config {
namespace {

// One file for each of `specs`, which stands on line 3.
Result<Configuration> load(const Strings& specs, const Metadata& variables = {}) {
  test::Folder folder;
  Strings files;
  for (const std::string& spec : specs) {
    files.push_back(folder.write(
        fmt::format("{}.yaml", files.size()),
        fmt::format("kind: Configuration\nmetadata: {{name: c}}\nspec: {{{}}}\n", spec)));
  }
  return load_configuration(files, Environment(variables));
}

Tracing tracing(const std::string& fields, const Metadata& variables = {}) {
  return value_of(load({"tracing: {" + fields + "}"}, variables)).tracing;
}

TEST_CASE("with no file the defaults apply") {
  const Configuration configuration = value_of(load({}));
  CHECK(configuration == Configuration());
  CHECK(configuration.hot_reload());
  CHECK(configuration.warnings.empty());
}

TEST_CASE("a later file merges into maps and replaces lists") {
  const Configuration configuration =
      value_of(load({"logging: {apiLogging: {enabled: true}}, features: [{name: A, enabled: "
                     "true}], components: {deny: [Pubsub.Redis]}",
                     "Logging: {apiLogging: {obfuscateURLs: true}}, features: [{name: B, enabled: "
                     "true}, {name: HotReload}], components: null"}));
  CHECK(configuration.api_logging == ApiLogging{true, true, false});
  CHECK(configuration.enabled_features() == Strings{"B"});
  CHECK_FALSE(configuration.hot_reload());
  CHECK(configuration.denied_components == Strings{"pubsub.redis"});
}

TEST_CASE("variables are expanded, and other dollar signs stay") {
  CHECK(tracing("stdout: ${ON}, zipkin: {endpointAddress: '$HOST/${HOST}x/$UNSET/$1/${/$'}",
                {{"ON", "true"}, {"HOST", "h"}}) ==
        Tracing{Tracing::kDefaultRate, true, "h/hx//$1/${/$"});
}

TEST_CASE("no rate, a rate of zero and a rate are kept apart") {
  CHECK_FALSE(tracing("").sampling_rate);
  CHECK(tracing("samplingRate: '0', stdout: true").sampling_rate == 0);
  CHECK(tracing("samplingRate: 0.5").sampling_rate == 0.5);
  CHECK(tracing("samplingRate: '7'").sampling_rate == 1);
  CHECK(tracing("samplingRate: half").sampling_rate == Tracing::kDefaultRate);
}

TEST_CASE("the OTLP variables apply only without a configured endpoint") {
  Metadata variables{{"OTEL_EXPORTER_OTLP_ENDPOINT", "http://general:4318/base/"},
                     {"OTEL_EXPORTER_OTLP_HEADERS", "a=1, b=x%20y%"},
                     {"OTEL_EXPORTER_OTLP_TIMEOUT", "250"},
                     {"OTEL_SERVICE_NAME", "svc"},
                     {"OTEL_RESOURCE_ATTRIBUTES", "zone=b"}};
  CHECK(tracing("", variables) == Tracing{.sampling_rate = 1,
                                          .otlp = {{"general:4318",
                                                    "/base/v1/traces",
                                                    Protocol::kGrpc,
                                                    false,
                                                    {{"a", "1"}, {"b", "x y%"}},
                                                    250ms}},
                                          .service_name = "svc",
                                          .resource_attributes = {{"zone", "b"}}});
  CHECK(tracing("otel: {endpointAddress: 'own:1', protocol: http, isSecure: false, timeout: 2s, "
                "headers: [c=3=, {name: d, value: 4}]}",
                variables)
            .otlp ==
        Tracing::Otlp{"own:1", "", Protocol::kHttp, false, {{"c", "3="}, {"d", "4"}}, 2s});

  variables = {{"OTEL_EXPORTER_OTLP_ENDPOINT", "general:1"},
               {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "https://traces/in"},
               {"OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "http/protobuf"}};
  CHECK(tracing("samplingRate: '0'", variables) ==
        Tracing{.sampling_rate = 0, .otlp = {{"traces:443", "/in", Protocol::kHttp}}});
  variables["OTEL_EXPORTER_OTLP_HEADERS"] = "sesame";
  check_fails(load({}, variables), "HEADERS must be written as");
}

TEST_CASE("metrics beats metric") {
  const Configuration configuration =
      value_of(load({"metrics: {enabled: true, latencyDistributionBuckets: [10, 1, 10], http: "
                     "{increasedCardinality: false, pathMatching: [/a]}}, "
                     "metric: {enabled: false, recordErrorCodes: true, rules: [{name: m, labels: "
                     "[{name: l, regex: {to: 'from.+$'}}]}]}"}));
  CHECK(configuration.metrics ==
        Metrics{true, {{"m", "l", "to", "from.+$"}}, {1, 10}, true, false, {"/a"}});
}

TEST_CASE("API lists decide per protocol") {
  const std::vector<ApiAccess::Endpoint> endpoints{
      {Protocol::kHttp, "publish", "v1", "v1.0/publish"},
      {Protocol::kHttp, "publish", "v1alpha1", "v1.0-alpha1/publish/bulk"},
      {Protocol::kHttp, "shutdown", "v1", "v1.0/shutdown"},
      {Protocol::kHttp, "healthz", "v1", "v1.0/healthz"},
      {Protocol::kGrpc, "publish", "v1"},
      {Protocol::kGrpc, "subscribe", "v1alpha1"}};
  for (const Case& c : Cases{
           {"", "yyyyyy"},
           {"allowed: [{name: publish, version: v1, protocol: HTTP}]", "y--yyy"},
           {"allowed: [{name: publish, version: v1.0, protocol: http}]", "y--yyy"},
           {"allowed: [{name: publish, version: v1, protocol: grpc}]", "yyyyy-"},
           {"denied: [{name: subscribe, version: v1alpha1, protocol: grpc}]", "yyyyy-"},
           {"allowed: [&r {name: publish, version: v1, protocol: http}], denied: [*r]", "---yyy"},
       }) {
    const ApiAccess api = value_of(load({"api: {" + c.input + "}"})).api;
    std::string got;
    for (const ApiAccess::Endpoint& endpoint : endpoints) got += api.allows(endpoint) ? 'y' : '-';
    CHECK(got == c.want);
  }
}

TEST_CASE("a faulty Configuration is an error in the file that has the fault") {
  for (const Case& c : Cases{
           {"httpPipeline: {handlers: [{name: auth, type: middleware.http.bearer}]}",
            R"(0.yaml:3: spec.httpPipeline.handlers[0] asks for the middleware "auth")"},
           {"appHttpPipeline: {handlers: [{name: auth}]}", "could drop an auth check"},
           {"api: {denied: [{name: publish, version: v1}]}",
            "denied[0].protocol must be http or grpc"},
           {"api: {denied: publish}", "spec.api.denied must be a list"},
           {"tracing: {otel: {endpointAddress: a, protocol: udp}}", "must be http or grpc"},
           {"tracing: {otel: {headers: [sesame]}}", "name=value"},
           {"[", "0.yaml:3: invalid YAML"},
       }) {
    check_fails(load({c.input, "httpPipeline: {}, mtls: {enabled: true}"}), c.want);
  }
  check_fails(load_configuration(Strings{"/absent/c.yaml"}, {}), "cannot read /absent/c.yaml");
}

TEST_CASE("a likely slip in a Configuration gets a warning") {
  for (const Case& c : Cases{
           {"tracng: {}", R"(did you mean "tracing"?)"},
           {"api: {denied: [{name: pubish, version: v1, protocol: http}]}",
            R"(did you mean "publish"?)"},
           {"tracing: {otel: {endpointAddress: 'a:1'}}", "add http or grpc"},
           {"}\nspec: {", "0.yaml:4: this key repeats an earlier one"},
           {"}\n---\nkind: Configuration\nspec: {", "give each Configuration a file"},
       }) {
    check_one_warning(value_of(load({c.input})).warnings, c.want);
  }
  test::Folder folder;
  const Strings files{folder.write("c.yaml", "kind: Config")};
  check_one_warning(value_of(load_configuration(files, {})).warnings, "should be Configuration");
  folder.write("c.yaml", "");
  check_one_warning(value_of(load_configuration(files, {})).warnings, "c.yaml is empty");
}

}  // namespace
}  // namespace pillion::config
