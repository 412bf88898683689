#include "tests/components/broker/redis/redis_server.h"

#include <csignal>

#include "components/broker/redis/redis.h"
#include "tests/support/async.h"

namespace pillion::broker::contract {

constexpr Features kFeatures{.durable = true, .stoppable = true, .parks = true, .lease = 1500ms};

Task<std::unique_ptr<Harness>> make_harness() {
  auto server = std::make_unique<RedisServer>();
  co_await server->start();
  co_return server;
}

Result<std::unique_ptr<Broker>> make_redis(Settings settings) {
  SettingsReader reader(std::move(settings), "test.yaml:1");
  Result<std::unique_ptr<Broker>> broker = redis::make(reader);
  if (const Status finished = reader.finish(); !finished) return finished.error();
  return broker;
}

RedisServer::RedisServer(Words options)
    : arguments_{
          "redis-server", "--bind",        address_.host, "--port", std::to_string(address_.port),
          "--dir",        folder_.path(),  "--save",      "",       "--appendonly",
          "yes",          "--appendfsync", "no"} {
  arguments_.insert(arguments_.end(), options.begin(), options.end());
}

Task<> RedisServer::start() {
  process_.emplace(arguments_, folder_.path() / "log");
  const pillion::redis::Server server{.address = address_, .read_timeout = 30s};
  for (;;) {
    REQUIRE_MESSAGE(process_->running(), "redis-server ended with status ", process_->wait());
    const auto connection = co_await pillion::redis::Connection::open(server);
    if (connection) break;
    co_await sleep_for(5ms);
  }
  client_.emplace(server);
}

Task<> RedisServer::stop() {
  client_.reset();
  process_.reset();
  co_return;
}

std::unique_ptr<Broker> RedisServer::make() {
  return make_with(
      {"processingTimeout=" + format_duration(kFeatures.lease), "redeliverInterval=100"});
}

std::unique_ptr<Broker> RedisServer::make_with(const Words& settings) const {
  Settings all{{"redisHost", address_.text(), "test.yaml:2"}};
  for (const std::string& setting : settings) {
    const std::size_t equals = setting.find('=');
    all.push_back({setting.substr(0, equals), setting.substr(equals + 1), "test.yaml:3"});
  }
  Result<std::unique_ptr<Broker>> broker = make_redis(std::move(all));
  if (!broker) FAIL(broker.error().message);
  return *std::move(broker);
}

Task<> RedisServer::await_info(std::string section, std::string text) {
  for (;;) {
    const Reply info = co_await (*this)("INFO", section);
    if (info.text.find(text) != std::string::npos) co_return;
    co_await sleep_for(5ms);
  }
}

Task<Reply> RedisServer::run(pillion::redis::Commands commands) {
  Result<std::vector<Reply>> replies = co_await client_->run_checked(commands);
  if (!replies) FAIL(replies.error().message);
  co_return std::move(replies->front());
}

void with_redis(Task<> (*body)(RedisServer&)) {
  test::run([body]() -> Task<> {
    RedisServer server;
    co_await server.start();
    co_await body(server);
  });
}

}  // namespace pillion::broker::contract
