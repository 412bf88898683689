#include "tests/components/broker/kafka/kafka_server.h"

#include <fmt/core.h>
#include <librdkafka/rdkafka.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <fstream>
#include <sstream>

#include "components/broker/kafka/kafka.h"
#include "tests/support/async.h"

namespace pillion::broker::kafka {

Server::Server() {
  const std::string folder = folder_.path();
  test::Process certificates({KAFKA_SCRIPTS "/certificates.sh", folder}, folder + "/openssl.log");
  REQUIRE_MESSAGE(certificates.wait() == 0, read("openssl.log"));
}

Task<Server*> Server::running() {
  static Server server;
  if (!server.process_) co_await server.start();
  server.thaw();
  REQUIRE_MESSAGE(server.process_->running(), server.read("kafka.log"));
  co_return &server;
}

Task<> Server::start() {
  const std::string folder = folder_.path();
  std::vector<std::string> command{
      std::string(KAFKA_SCRIPTS) + "/server.sh",
      "3.9.1",  // the last to take the SCRAM of Debian's librdkafka; the end-to-end tests run Kafka
                // 4
      folder, std::to_string(plain_port), std::to_string(controller_port_),
      fmt::format(
          "listeners=PLAINTEXT://{},SASL_PLAINTEXT://{},SASL_SSL://{},SSL://{},CONTROLLER://{}",
          address(plain_port), address(sasl_port), address(sasl_tls_port), address(mutual_tls_port),
          address(controller_port_)),
      "ssl.keystore.type=PEM", "ssl.keystore.location=" + folder + "/server.pem",
      "ssl.truststore.type=PEM", "ssl.truststore.location=" + folder + "/root.crt",
      "listener.name.ssl.ssl.client.auth=required",
      "listener.name.sasl_ssl.sasl.enabled.mechanisms=PLAIN",
      "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER"};
  const auto login = [&](const char* mechanism, const char* module) {
    command.push_back(
        fmt::format("listener.name.{}.sasl.jaas.config=org.apache.kafka.common.security.{};",
                    mechanism, module));
  };
  login("sasl_ssl.plain", "plain.PlainLoginModule required user_plain=right");
  login("sasl_plaintext.plain", "plain.PlainLoginModule required user_plain=right");
  login("sasl_plaintext.scram-sha-256", "scram.ScramLoginModule required");
  login("sasl_plaintext.scram-sha-512", "scram.ScramLoginModule required");
  login("sasl_plaintext.oauthbearer",
        "oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub=kafka");

  process_.emplace(command, folder_.write("kafka.log", ""));
  const auto started = [&] {
    return read("kafka.log").find("Kafka Server started") != std::string::npos;
  };
  while (!started() && process_->running()) co_await sleep_for(50ms);
  REQUIRE_MESSAGE(started(), read("kafka.log"));
}

Task<> Server::stop() {
  process_->signal(SIGTERM);
  while (process_->running()) co_await sleep_for(20ms);
  process_.reset();
}

void Server::freeze() {
  process_->signal(SIGSTOP);
  siginfo_t stopped{};  // on a busy machine, its threads run on for a while
  REQUIRE(::waitid(P_ALL, 0, &stopped, WSTOPPED) == 0);
}

void Server::thaw() { process_->signal(SIGCONT); }

std::string Server::read(const std::string& name) const {
  return (std::ostringstream() << std::ifstream(folder_.path() / name).rdbuf()).str();
}

std::string Server::create_topic(int partitions, const Metadata& config) const {
  std::string name = contract::unique_prefix();
  std::array<char, 512> problem{};
  rd_kafka_conf_t* conf = rd_kafka_conf_new();
  rd_kafka_conf_set(conf, "bootstrap.servers", address(plain_port).c_str(), nullptr, 0);
  rd_kafka_t* client = rd_kafka_new(RD_KAFKA_PRODUCER, conf, problem.data(), problem.size());
  rd_kafka_queue_t* queue = rd_kafka_queue_new(client);
  rd_kafka_NewTopic_t* topic =
      rd_kafka_NewTopic_new(name.c_str(), partitions, 1, problem.data(), problem.size());
  for (const auto& [key, value] : config) {
    rd_kafka_NewTopic_set_config(topic, key.c_str(), value.c_str());
  }
  rd_kafka_CreateTopics(client, &topic, 1, nullptr, queue);
  rd_kafka_event_t* answer = rd_kafka_queue_poll(queue, -1);
  CHECK(rd_kafka_event_error(answer) == RD_KAFKA_RESP_ERR_NO_ERROR);
  rd_kafka_event_destroy(answer);
  rd_kafka_NewTopic_destroy(topic);
  rd_kafka_queue_destroy(queue);
  rd_kafka_destroy(client);
  return name;
}

std::unique_ptr<Broker> Server::driver(const Metadata& changes) const {
  auto broker = make_driver({{"brokers", address(plain_port)},
                             {"authType", "none"},
                             {"sessionTimeout", format_duration(contract::kFeatures.lease)},
                             {"heartbeatInterval", "100ms"}},
                            changes);
  if (!broker) FAIL(broker.error().message);
  return *std::move(broker);
}

std::string address(std::uint16_t port) { return fmt::format("127.0.0.1:{}", port); }

Result<std::unique_ptr<Broker>> make_driver(Metadata settings, const Metadata& changes) {
  for (const auto& [key, value] : changes) settings[key] = value;
  Settings items;
  for (const auto& [key, value] : settings) items.push_back({key, value, "kafka.yaml"});
  SettingsReader reader(std::move(items), "kafka.yaml");
  auto broker = make(reader);
  if (const Status read = reader.finish(); !read) return read.error();
  return broker;
}

namespace {

// A restart costs many seconds, so the contract's outages freeze the server, and one case of our
// own restarts it.
class KafkaHarness final : public contract::Harness {
 public:
  explicit KafkaHarness(Server& server) : server_(server) {}

  std::unique_ptr<Broker> make() override { return server_.driver(); }

  std::unique_ptr<Broker> make_with_password(const std::string& wrong) override {
    return server_.driver({{"brokers", address(server_.sasl_port)},
                           {"authType", "password"},
                           {"disableTls", "true"},
                           {"saslUsername", "plain"},
                           {"saslPassword", wrong}});
  }

  Task<> stop() override { co_return server_.freeze(); }
  Task<> start() override { co_return server_.thaw(); }

 private:
  Server& server_;
};

}  // namespace
}  // namespace pillion::broker::kafka

namespace pillion::broker::contract {

constexpr Features kFeatures{
    .durable = true,
    .stoppable = true,
    .lease = 2s,
    .shared_server = true,
    .authenticates = true,
    .identifies = true,
    .dates = true,
    .any_topic_name = false,
    .carries_metadata = false,  // not alone: a case of our own expects Kafka's beside it
    .any_replica = false};

Task<std::unique_ptr<Harness>> make_harness() {
  kafka::Server* server = co_await kafka::Server::running();
  co_return std::make_unique<kafka::KafkaHarness>(*server);
}

}  // namespace pillion::broker::contract
