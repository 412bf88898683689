#include "sidecar/config/flags.h"

#include <cstdlib>

#include "components/base/text.h"
#include "sidecar/config/version.h"
#include "tests/sidecar/config/checks.h"

namespace pillion::config {
namespace {

// '' stands for an empty argument.
Result<Flags, Exit> parse(std::string_view line, const Environment& environment = {}) {
  Strings arguments;
  for (const std::string_view word : split_list(line, ' '))
    arguments.emplace_back(word == "''" ? "" : word);
  return parse_flags(arguments, environment);
}

Flags flags_of(const std::string& line, const Environment& environment = {}) {
  const Result<Flags, Exit> flags = parse("--app-id shop " + line, environment);
  REQUIRE_MESSAGE(flags.ok(), flags.error().text);
  return *flags;
}

std::string exit_text(std::string_view line, int code) {
  const Result<Flags, Exit> flags = parse(line);
  REQUIRE_MESSAGE(!flags.ok(), std::string(line));
  CHECK_MESSAGE(flags.error().code == code, std::string(line));
  return flags.error().text;
}

TEST_CASE("a flag takes one dash or two, and its value after = or a space") {
  for (const char* line :
       {"--app-port 80", "--app-port=80", "-app-port 80", "-app-port=80",
        "stray '' --app-port 1 --app-port 80 -- --app-port 2", "--log-file= --app-port 80",
        "--log-file '' --log-as-json --app-port 80"}) {
    CHECK(flags_of(line).app_port == 80);
    CHECK(flags_of(line).log_file.empty());
  }
  CHECK(flags_of("--log-file --a=b,[c]").log_file == "--a=b,[c]");
}

TEST_CASE("a switch takes a value only after =") {
  CHECK_FALSE(flags_of("").api_logging);
  CHECK_FALSE(flags_of("--enable-api-logging=").api_logging);
  CHECK(flags_of("--enable-api-logging false").api_logging == true);
  CHECK(flags_of("--enable-api-logging -enable-api-logging=F").api_logging == false);
  CHECK_FALSE(flags_of("--enable-metrics=false").metrics);
}

TEST_CASE("a list repeats or splits at commas") {
  CHECK(flags_of("--resources-path a,b --resources-path=c --components-path d").resource_paths ==
        Strings{"a", "b", "c"});
  CHECK(flags_of("--resources-path= --components-path d").resource_paths == Strings{"d"});
  const Flags flags = flags_of("--config a --config b --disable-init-endpoints=subscribe");
  CHECK(flags.config_files == Strings{"a", "b"});
  CHECK(flags.ask_app_config);
  CHECK_FALSE(flags.ask_app_subscriptions);
}

TEST_CASE("the API listens on loopback unless told otherwise") {
  CHECK(flags_of("").listen_addresses == Strings{"127.0.0.1", "::1"});
  CHECK(flags_of("--dapr-listen-addresses=").listen_addresses == Strings{"127.0.0.1", "::1"});
  CHECK(flags_of("--dapr-listen-addresses [::],0.0.0.0").listen_addresses ==
        Strings{"::", "0.0.0.0"});
}

TEST_CASE("what launchers pass for an absent option gives the default") {
  const Flags flags = flags_of(
      "--app-port 0 --app-max-concurrency -1 --profile-port -1 --max-body-size -1 "
      "--dapr-graceful-shutdown-seconds -1 --enable-app-health-check=true --dapr-public-port= "
      "--app-health-probe-interval=0 --app-health-threshold=0 --allowed-origins= "
      "--mode=standalone");
  CHECK_FALSE(flags.app_port);
  CHECK_FALSE(flags.app_max_concurrency);
  CHECK_FALSE(flags.public_port);
  CHECK(flags.allowed_origins.empty());
  CHECK(flags.max_body_size == 4 << 20);
  CHECK(flags.graceful_shutdown == 5s);
  REQUIRE(flags.app_health_check);
  CHECK(flags.app_health_check->interval == 5s);
  CHECK(flags.app_health_check->threshold == 3);
}

TEST_CASE("flags for the rest of Dapr are accepted") {
  CHECK(flags_of("--enable-mtls --enable-profiling=false --dapr-internal-grpc-port 1 "
                 "--dapr-internal-grpc-listen-address a --placement-host-address '' "
                 "--scheduler-host-address a,b --scheduler-job-streams 3 --actors-service a "
                 "--reminders-service a --actors-disseminate-timeout 1s --sentry-address a "
                 "--app-binding-options-timeout 1s --control-plane-address a "
                 "--control-plane-namespace a --control-plane-trust-domain a "
                 "--sentry-request-jwt-audiences a --disable-builtin-k8s-secret-store --app-port 7")
            .app_port == 7);
}

TEST_CASE("the control plane is described by flags, then by variables") {
  const std::string mode = "--mode kubernetes --control-plane-address a:1 --sentry-address b:2 ";
  const Flags plain = flags_of(mode + "--config first,second");
  REQUIRE(plain.control_plane);
  CHECK(plain.control_plane->namespace_name == "default");
  CHECK(plain.control_plane->trust_domain == "localhost");
  CHECK(plain.control_plane->configuration == "first");
  CHECK(plain.config_files.empty());
  CHECK_FALSE(plain.has_embedded_broker());

  const Environment injected({{"DAPR_CONTROLPLANE_NAMESPACE", "dapr-system"},
                              {"DAPR_CONTROLPLANE_TRUST_DOMAIN", "cluster.local"}});
  const Flags mixed = flags_of(mode + "--control-plane-namespace ours", injected);
  CHECK(mixed.control_plane->namespace_name == "ours");
  CHECK(mixed.control_plane->trust_domain == "cluster.local");
}

TEST_CASE("sizes, times and older spellings") {
  CHECK(flags_of("--max-body-size 1.5Ki").max_body_size == 1536);
  CHECK(flags_of("--max-body-size 2M --dapr-http-max-request-size 9").max_body_size == 2'000'000);
  CHECK(flags_of("--dapr-http-max-request-size 9").max_body_size == 9 << 20);
  CHECK(flags_of("--max-body-size 0").max_body_size == 0x7FFF'FFFF);
  CHECK(flags_of("--max-body-size 1e30").max_body_size == 0x7FFF'FFFF);
  CHECK(flags_of("--dapr-http-read-buffer-size 16").read_buffer_size == 16 << 10);
  CHECK_FALSE(flags_of("--dapr-graceful-shutdown-seconds 0").graceful_shutdown);
  CHECK(flags_of("--dapr-block-shutdown-duration 1m").block_shutdown == 60s);
  CHECK(flags_of("--app-ssl").app_protocol == AppProtocol::kHttps);
  CHECK(name_of(flags_of("--app-ssl --app-protocol GRPC").app_protocol) == "grpcs");
  CHECK(flags_of("--log-level warn").log_level == log::Level::kWarn);
}

TEST_CASE("the data folder is an error only when it is asked for") {
  const Environment both({{"XDG_DATA_HOME", "/x"}, {"HOME", "/h"}});
  CHECK(value_of(flags_of("--data-dir d", both).data_folder()) == "d");
  CHECK(value_of(flags_of("", both).data_folder()) == "/x/pillion");
  CHECK(flags_of("", Environment(Metadata{{"HOME", "/h"}})).data_dir == "/h/.local/share/pillion");
  check_fails(flags_of("").data_folder(), "--data-dir");
}

TEST_CASE("a command line that cannot be read exits 2") {
  for (const Case& c : Cases{
           {"--app-prot=1", R"(unknown flag --app-prot (did you mean "--app-port"?))"},
           {"-x", "unknown flag"},
           {"--app-id", "--app-id needs a value"},
           {"--dapr-http-port 65536", "--dapr-http-port must be a whole number from 0 to 65535"},
           {"--app-protocol ftp", "--app-protocol must be one of http https h2c grpc grpcs"},
           {"--log-as-json=maybe", "--log-as-json must be true or false"},
           {"--max-body-size 4MB", "--max-body-size must be a size"},
           {"--max-body-size nan", "--max-body-size must be a size"},
           {"--disable-init-endpoints actors", "not actors"},
       }) {
    check_holds(exit_text(c.input, 2), c.want);
  }
}

TEST_CASE("a command line that cannot work exits 1") {
  for (const Case& c : Cases{
           {"", "--app-id is required"},
           {"--app-id a.b", "dots"},
           {"--app-id a --mode kubernetes", "needs --control-plane-address and --sentry-address"},
           {"--app-id a --mode other", "--mode must be"},
           {"--app-id a --app-port 3500", "--dapr-http-port must differ"},
           {"--app-id a --app-port 50001", "--dapr-grpc-port must differ"},
           {"--app-id a --enable-app-health-check --app-health-probe-timeout 5001", "longer"},
       }) {
    check_holds(exit_text(c.input, 1), c.want);
  }
}

TEST_CASE("commands need no app ID") {
  CHECK(exit_text("--version", 0) == "1.18.1\n");
  check_holds(exit_text("--build-info", 0), "pillion: " + std::string(pillion_version()));
  for (const char* line : {"--help", "-help", "-h"})
    check_holds(exit_text(line, 0), "--data-dir DIR");
  const Result<Flags, Exit> flags = parse("--wait");
  REQUIRE(flags);
  CHECK(flags->wait);
}

TEST_CASE("the environment is read into fields") {
  CHECK(Environment(Metadata{{"NAMESPACE", ""}}).namespace_name == "default");
  const Environment environment({{"NAMESPACE", "shop"},
                                 {"DAPR_API_TOKEN", "in"},
                                 {"APP_API_TOKEN", "out"},
                                 {"DAPR_HTTP_DISABLE_H2C", "1"}});
  CHECK(environment.namespace_name == "shop");
  CHECK(environment.api_token == "in");
  CHECK(environment.app_token == "out");
  CHECK_FALSE(environment.h2c);
  setenv("PILLION_TEST_VARIABLE", "a=b", 1);
  CHECK(Environment::of_process().get("PILLION_TEST_VARIABLE") == "a=b");
}

}  // namespace
}  // namespace pillion::config
