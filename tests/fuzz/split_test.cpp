#include <doctest/doctest.h>
#include <fmt/core.h>

#include <random>

#include "components/redis/protocol.h"
#include "sidecar/net/http1_parser.h"

// Random messages, cut at random. The targets for gRPC, MQTT and NATS make their own cuts.
namespace pillion::fuzz {
namespace {

constexpr int kRounds = 300;

class Dice {
 public:
  std::size_t below(std::size_t limit) { return engine_() % limit; }

  // Mostly the bytes that a parser looks for.
  std::string bytes() {
    constexpr std::string_view kTelling = "\r\n\r\n0$*:-; ";
    std::string made(below(4) == 0 ? below(600) : below(8), '\0');
    for (char& c : made) {
      c = below(4) == 0 ? static_cast<char>(engine_()) : kTelling[below(kTelling.size())];
    }
    return made;
  }

  std::string_view cut(std::string_view& rest) {
    const std::string_view piece = rest.substr(0, 1 + below(below(2) == 0 ? 3 : 200));
    rest.remove_prefix(piece.size());
    return piece;
  }

 private:
  std::mt19937 engine_{1};
};

std::string http_body(std::string_view body, Dice& dice) {
  if (dice.below(2) == 0) return fmt::format("Content-Length: {}\r\n\r\n{}", body.size(), body);
  std::string wire = "Transfer-Encoding: chunked\r\n\r\n";
  while (!body.empty()) {
    const std::string_view chunk = dice.cut(body);
    wire += fmt::format("{:x}{}\r\n{}\r\n", chunk.size(), dice.below(4) == 0 ? ";a=b" : "", chunk);
  }
  return wire + (dice.below(4) == 0 ? "0\r\nLate: 1\r\n\r\n" : "0\r\n\r\n");
}

template <class Message, class... Options>
void check_http(std::string_view first_line, Options... options) {
  Dice dice;
  for (int round = 0; round < kRounds; ++round) {
    std::vector<std::string> sent(1 + dice.below(4));
    std::string wire;
    for (std::string& body : sent) {
      body = dice.bytes();
      wire += fmt::format("{}\r\nA: b\r\n{}", first_line, http_body(body, dice));
    }

    net::Http1Parser parser(256, 1024);
    Message message;
    parser.start(message, options...);
    std::vector<std::string> read;
    std::string buffer;
    for (std::string_view rest = wire; !rest.empty();) {
      buffer += dice.cut(rest);
      for (buffer.erase(0, parser.feed(buffer)); !parser.wants_more();) {
        REQUIRE_MESSAGE(parser.state() == net::Http1Parser::State::kDone, parser.problem());
        CHECK(message.headers.lines() == "A: b\r\n");
        read.push_back(message.body);
        parser.start(message, options...);
        buffer.erase(0, parser.feed(buffer));
      }
    }
    CHECK_MESSAGE(read == sent, "round ", round);
    CHECK(buffer.empty());
  }
}

TEST_CASE("pipelined HTTP requests read the same however they are cut") {
  check_http<net::Request>("POST /a HTTP/1.1");
}

TEST_CASE("HTTP responses read the same however they are cut") {
  check_http<net::Response>("HTTP/1.1 200 OK", false);
}

redis::Reply make_reply(Dice& dice, std::size_t depth = 0) {
  using Type = redis::Reply::Type;
  switch (dice.below(depth < 4 ? 4 : 3)) {
    case 0:
      return {};
    case 1:
      return {.type = Type::kInteger, .integer = static_cast<std::int64_t>(dice.below(999)) - 500};
    case 2:
      return {.type = Type::kText, .text = dice.bytes()};
    default:
      redis::Reply array{.type = Type::kArray};
      array.items.resize(dice.below(5));
      for (redis::Reply& item : array.items) item = make_reply(dice, depth + 1);
      return array;
  }
}

std::string wire_of(const redis::Reply& reply) {
  using Type = redis::Reply::Type;
  if (reply.type == Type::kNil) return "$-1\r\n";
  if (reply.type == Type::kInteger) return fmt::format(":{}\r\n", reply.integer);
  if (reply.type == Type::kText) return fmt::format("${}\r\n{}\r\n", reply.text.size(), reply.text);
  std::string wire = fmt::format("*{}\r\n", reply.items.size());
  for (const redis::Reply& item : reply.items) wire += wire_of(item);
  return wire;
}

TEST_CASE("Redis replies read the same however they are cut") {
  Dice dice;
  for (int round = 0; round < kRounds; ++round) {
    std::string wire;
    for (int i = 0; i < 4; ++i) wire += wire_of(make_reply(dice));
    redis::ReplyReader reader;
    std::string read;
    for (std::string_view rest = wire; !rest.empty();) {
      std::string_view piece = dice.cut(rest);
      while (const std::optional<redis::Reply> reply = *reader.next(piece)) read += wire_of(*reply);
    }
    CHECK_MESSAGE(read == wire, "round ", round);
  }
}

}  // namespace
}  // namespace pillion::fuzz
