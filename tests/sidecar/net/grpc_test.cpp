#include <array>
#include <vector>

#include "sidecar/net/grpc_client.h"
#include "sidecar/net/grpc_server.h"
#include "sidecar/net/http_server.h"
#include "tests/sidecar/net/peer.h"

namespace pillion::net {
namespace {

using namespace std::string_literals;
using namespace std::string_view_literals;
using Kind = TransportError::Kind;
using test::hear;
using test::say;

constexpr std::string_view kPreface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
constexpr std::size_t kFloodSize = 50'000;
constexpr int kFloodCount = 100;

// A server that echoes each message. /hold first waits for `release`, /fail gives an error, and
// /flood writes from two coroutines at once.
struct GrpcEcho {
  explicit GrpcEcho(const ServerLimits& limits = {}, Listener listener = test::listen())
      : address(listener.address()),
        server(limits, [this](GrpcCall& call) { return handle(call); }) {
    server.serve(std::move(listener));
  }

  Task<GrpcStatus> handle(GrpcCall& call) {
    ++calls;
    if (call.method() == "/fail") co_return GrpcStatus{GrpcCode::kAborted, "caf\xc3\xa9", "\0\1"s};
    if (call.method() == "/flood") {
      Scope writers;
      for (const char letter : {'a', 'b'}) writers.spawn(flood(call, letter));
      co_await writers.join();
      co_return GrpcStatus{};
    }
    if (call.method() == "/hold") {
      const test::Witness witness(gone);
      holding.set();
      co_await release.wait();
    }
    call.response_headers() = call.metadata();
    call.trailers().add("last", "word");
    for (;;) {
      const GrpcCall::Read read = co_await call.read();
      if (!read) co_return read.error();
      if (!*read) co_return GrpcStatus{};
      co_await call.write(**read);
    }
  }

  Task<> flood(GrpcCall& call, char letter) {
    const std::string message(kFloodSize, letter);
    for (int i = 0; i < kFloodCount; ++i, ++written) co_await call.write(message);
  }

  Address address;
  int calls = 0;
  int written = 0;
  Latch holding, release, gone;
  GrpcServer server;
};

Task<GrpcResult> call(GrpcClient& client, std::string_view method, std::string_view message = "hi",
                      TimePoint deadline = kNever) {
  const Headers none;
  co_return co_await client.unary(method, none, message, deadline);
}

Task<std::unique_ptr<GrpcStream>> open(GrpcClient& client, std::string_view method) {
  const Headers none;
  GrpcClient::Opened opened = co_await client.open(method, none, kNever);
  co_return std::move(*opened);
}

std::string outcome(const GrpcResult& result) {
  if (result) return std::string(name_of(result->status.code)) + " " + result->message;
  if (result.error().kind == Kind::kUnreachable) return "unreachable";
  return result.error().kind == Kind::kBroken ? "broken" : "timeout";
}

Task<> record(Task<GrpcResult> task, std::vector<std::string>& outcomes) {
  const GrpcResult result = co_await task;
  outcomes.push_back(outcome(result));
}

enum Type : char { kData = 0, kHeaders = 1, kReset = 3, kSettings = 4, kPing = 6, kGoAway = 7 };
constexpr char kEndStream = 1;
constexpr char kEndHeaders = 4;

// A frame of under 128 bytes.
std::string frame(Type type, char flags, char stream, std::string_view payload = {}) {
  return std::string{0, 0, static_cast<char>(payload.size()), type, flags, 0, 0, 0, stream} +=
         payload;
}

// A header field that HPACK neither indexes nor compresses.
std::string field(std::string_view name, std::string_view value) {
  std::string bytes{0, static_cast<char>(name.size())};
  return bytes.append(name).append(1, static_cast<char>(value.size())).append(value);
}

// All that a client sends up to the first message of stream 1.
std::string call_start(std::string_view method, const std::string& more = {},
                       std::string_view type = "application/grpc") {
  const std::string head = "\x83\x86" + field(":authority", "h") + field(":path", method) +
                           field("content-type", type) + more;
  return std::string(kPreface) + frame(kSettings, 0, 0) + frame(kHeaders, kEndHeaders, 1, head);
}

// Skips to the next frame of that type and gives its payload; nothing if the connection ends.
Task<std::optional<std::string>> next_frame(Stream& peer, Type type) {
  constexpr std::size_t kHead = 9;
  for (Status filled; filled;) {
    const std::string_view input = peer.input();
    const auto byte = [input](std::size_t i) -> std::size_t { return input[i] & 0xFF; };
    const std::size_t size = input.size() < kHead ? 0 : byte(1) * 256 + byte(2);
    if (input.size() < kHead + size) {
      filled = co_await peer.fill();
      continue;
    }
    peer.consume(kHead + size);
    if (input[3] == type) co_return std::string(input.substr(kHead, size));
  }
  co_return std::nullopt;
}

// The one-byte grpc-status of a reply that is trailers alone: too short to be compressed, it is
// the first value of that length.
char status_digit(const std::optional<std::string>& head) {
  const std::size_t length = head ? head->find('\1') : std::string::npos;
  return length == std::string::npos ? '?' : head->at(length + 1);
}

// Plays a server up to the first request's message.
Task<Stream> accept_call(Listener& listener) {
  Stream peer = co_await listener.accept();
  co_await hear(peer, kPreface);
  say(peer, frame(kSettings, 0, 0));
  co_await next_frame(peer, kData);
  co_return peer;
}

std::string reply(char stream) {
  return frame(kHeaders, kEndHeaders, stream, "\x88" + field("content-type", "application/grpc")) +
         frame(kData, 0, stream, "\0\0\0\0\2ok"sv) +
         frame(kHeaders, kEndHeaders | kEndStream, stream, field("grpc-status", "0"));
}

TEST_CASE("a unary call carries its message, metadata and status") {
  test::run([]() -> Task<> {
    const GrpcEcho echo;
    GrpcClient client({.address = echo.address});
    Headers metadata;
    metadata.add("X-Text", "a b");
    metadata.add("not+grpc", "x");
    metadata.add_binary("x-bin", "\0\xff"sv);
    GrpcResult result = co_await client.unary("/echo", metadata, "", deadline_in(1h));
    REQUIRE(outcome(result) == "OK ");
    CHECK(result->metadata.get("x-text") == "a b");
    CHECK(!result->metadata.find("not+grpc"));
    CHECK(result->metadata.find_binary("x-bin") == "\0\xff"sv);
    CHECK(result->metadata.get("last") == "word");

    result = co_await call(client, "/fail");
    REQUIRE(outcome(result) == "Aborted ");
    CHECK(result->status.message == "caf\xc3\xa9");
    CHECK(result->status.details == "\0\1"sv);
  });
}

TEST_CASE("messages and metadata are bounded, and the connection survives") {
  test::run([]() -> Task<> {
    const GrpcEcho echo({.max_body = 3'000'000});
    GrpcClient client({.address = echo.address});
    const std::string most = test::pattern(3'000'000);
    const std::string more = most + "!";
    GrpcResult result = co_await call(client, "/echo", more);
    CHECK(outcome(result) == "ResourceExhausted ");
    Headers metadata;
    metadata.add("x", std::string(20'000, 'x'));
    result = co_await client.unary("/echo", metadata, "", kNever);
    CHECK(outcome(result) == "ResourceExhausted ");
    result = co_await call(client, "/echo", most);
    CHECK((outcome(result) == "OK " + most));

    GrpcClient modest({.address = echo.address, .max_response = 1});
    result = co_await call(modest, "/echo");
    CHECK(outcome(result) == "broken");
  });
}

TEST_CASE("calls beyond the server's limit of streams wait their turn") {
  test::run([]() -> Task<> {
    GrpcEcho echo({.max_streams = 2});
    GrpcClient client({.address = echo.address});
    std::vector<std::string> outcomes;
    Scope calls;
    for (int i = 0; i < 10; ++i) calls.spawn(record(call(client, "/hold"), outcomes));
    co_await echo.holding.wait();
    const GrpcResult unsent = co_await call(client, "/echo", "hi", deadline_in(20ms));
    CHECK(outcome(unsent) == "unreachable");
    CHECK(echo.calls <= 2);
    echo.release.set();
    co_await calls.join();
    CHECK(outcomes == std::vector<std::string>(10, "OK hi"));
  });
}

TEST_CASE("a stream goes both ways, and outlasts a read that times out") {
  test::run([]() -> Task<> {
    const GrpcEcho echo;
    GrpcClient client({.address = echo.address});
    const std::unique_ptr<GrpcStream> stream = co_await open(client, "/echo");
    for (const std::size_t size : std::array<std::size_t, 3>{0, 300'000, 1}) {
      GrpcStream::Read read = co_await stream->read(deadline_in(1ms));
      REQUIRE(!read);
      CHECK(read.error().kind == Kind::kTimeout);
      const std::string message = test::pattern(size);
      co_await stream->write(message);
      read = co_await stream->read(kNever);
      CHECK((read && *read == message));
    }
    stream->end_writes();
    const GrpcStream::Read end = co_await stream->read(kNever);
    CHECK((end && !*end && stream->status().ok()));
    const bool taken = co_await stream->write("late");
    CHECK(!taken);
  });
}

TEST_CASE("writers wait for a slow reader, hold up no other call, and never interleave") {
  test::run([]() -> Task<> {
    const GrpcEcho echo;
    GrpcClient client({.address = echo.address});
    const std::unique_ptr<GrpcStream> stream = co_await open(client, "/flood");
    for (int i = 0; i < 50; ++i) {
      const GrpcResult other = co_await call(client, "/echo");
      CHECK(outcome(other) == "OK hi");
    }
    CHECK(echo.written < 30);
    for (int i = 0; i < 2 * kFloodCount; ++i) {
      const GrpcStream::Read read = co_await stream->read(kNever);
      REQUIRE((read && *read));
      CHECK((**read == std::string(kFloodSize, (*read)->front())));
    }
    const GrpcStream::Read end = co_await stream->read(kNever);
    CHECK((end && !*end && stream->status().ok()));
  });
}

TEST_CASE("a handler is cancelled when its call is over") {
  test::run([]() -> Task<> {
    GrpcEcho echo;
    Stream peer = co_await test::dial(echo.address);
    say(peer, call_start("/hold"));
    co_await echo.holding.wait();
    SUBCASE("by a reset") { say(peer, frame(kReset, 0, 1, "\0\0\0\x08"sv)); }
    SUBCASE("with its connection") { peer.close(); }
    SUBCASE("by a protocol error") { say(peer, frame(kData, 0, 0)); }
    const bool cancelled = co_await echo.gone.wait(deadline_in(10s));
    CHECK(cancelled);
  });
}

TEST_CASE("a call that the client gives up is reset") {
  test::run([]() -> Task<> {
    GrpcEcho echo;
    GrpcClient client({.address = echo.address});
    std::vector<std::string> outcomes;
    Scope calls;
    calls.spawn(record(call(client, "/hold"), outcomes));
    co_await echo.holding.wait();
    calls.cancel();
    co_await echo.gone.wait();
    const GrpcResult late = co_await call(client, "/hold", "hi", deadline_in(20ms));
    CHECK((outcome(late) == "timeout" || outcome(late) == "DeadlineExceeded "));
  });
}

TEST_CASE("the server enforces the deadline itself") {
  test::run([]() -> Task<> {
    GrpcEcho echo;
    Stream peer = co_await test::dial(echo.address);
    say(peer, call_start("/hold", field("grpc-timeout", "10m")));
    const std::optional<std::string> head = co_await next_frame(peer, kHeaders);
    CHECK(status_digit(head) == '4');
    CHECK(echo.gone.is_set());
    const std::optional<std::string> reset = co_await next_frame(peer, kReset);
    CHECK(reset == "\0\0\0\0"sv);
  });
}

TEST_CASE("a message reads the same however its frames cut it") {
  test::run([]() -> Task<> {
    const GrpcEcho echo;
    constexpr std::string_view kMessage = "\0\0\0\0\3xyz"sv;
    for (std::size_t cut = 0; cut <= kMessage.size(); ++cut) {
      Stream peer = co_await test::dial(echo.address);
      say(peer, call_start("/echo") + frame(kData, 0, 1, kMessage.substr(0, cut)));
      co_await next_frame(peer, kSettings);
      say(peer, frame(kData, kEndStream, 1, kMessage.substr(cut)));
      const std::optional<std::string> echoed = co_await next_frame(peer, kData);
      CHECK(echoed == kMessage);
    }
  });
}

TEST_CASE("a message that cannot be read gives the handler a status") {
  test::run([]() -> Task<> {
    static constexpr struct {
      std::string_view data;
      char flags;
      GrpcCode want;
    } kCases[] = {
        {"\1\0\0\0\1x"sv, kEndStream, GrpcCode::kUnimplemented},
        {"\0\xff\xff\xff\xff"sv, 0, GrpcCode::kResourceExhausted},
        {"\0\0"sv, kEndStream, GrpcCode::kInternal},
        {"\0\0\0\0\2x"sv, kEndStream, GrpcCode::kInternal},
        {"\0\0\0\0\2x"sv, 0, GrpcCode::kDeadlineExceeded},
        {"\0\0"sv, 0, GrpcCode::kDeadlineExceeded},
        {""sv, 0, GrpcCode::kDeadlineExceeded},
    };
    GrpcStatus seen;
    GrpcServer server({.io_timeout = 20ms}, [&seen](GrpcCall& call) -> Task<GrpcStatus> {
      const GrpcCall::Read read = co_await call.read();
      seen = read ? GrpcStatus{} : read.error();
      co_return seen;
    });
    Listener listener = test::listen();
    const Address address = listener.address();
    server.serve(std::move(listener));
    for (const auto& c : kCases) {
      Stream peer = co_await test::dial(address);
      say(peer, call_start("/any") + frame(kData, c.flags, 1, c.data));
      co_await next_frame(peer, kHeaders);
      CHECK(seen.code == c.want);
    }
  });
}

TEST_CASE("what is not gRPC never reaches the handler") {
  test::run([]() -> Task<> {
    const GrpcEcho echo;
    Stream peer = co_await test::dial(echo.address);
    SUBCASE("HTTP/1.1") { say(peer, "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"); }
    SUBCASE("another content type") { say(peer, call_start("/echo", "", "application/grpc-web")); }
    SUBCASE("a bad timeout") { say(peer, call_start("/echo", field("grpc-timeout", "soon"))); }
    co_await next_frame(peer, kReset);
    CHECK(echo.calls == 0);
  });
}

TEST_CASE("when every connection is busy, a new one is sent away before it has begun a call") {
  test::run([]() -> Task<> {
    GrpcEcho echo({.max_connections = 1});
    Stream busy = co_await test::dial(echo.address);
    say(busy, call_start("/hold"));
    co_await echo.holding.wait();
    Stream peer = co_await test::dial(echo.address);
    const std::optional<std::string> farewell = co_await next_frame(peer, kGoAway);
    CHECK(farewell == "\0\0\0\0\0\0\0\x0btoo many connections"s);
    GrpcClient client({.address = echo.address});
    const GrpcResult result = co_await call(client, "/echo");
    CHECK(outcome(result) == "unreachable");
  });
}

TEST_CASE("a silent client is pinged, then dropped") {
  test::run([]() -> Task<> {
    GrpcEcho echo({.ping_after = 200ms, .ping_timeout = 20ms});
    Stream peer = co_await test::dial(echo.address);
    say(peer, call_start("/hold"));
    const std::optional<std::string> ping = co_await next_frame(peer, kPing);
    CHECK(ping);
    co_await hear(peer);
    CHECK(!peer.open());
  });
}

TEST_CASE("a client that answers pings keeps its call past the idle timeout") {
  test::run([]() -> Task<> {
    GrpcEcho echo({.idle_timeout = 1s, .ping_after = 50ms, .ping_timeout = 1s});
    GrpcClient client({.address = echo.address});
    std::vector<std::string> outcomes;
    Scope calls;
    calls.spawn(record(call(client, "/hold"), outcomes));
    co_await sleep_for(1200ms);
    echo.release.set();
    co_await calls.join();
    CHECK(outcomes == std::vector{"OK hi"s});
  });
}

TEST_CASE("a connection without calls is sent away") {
  test::run([]() -> Task<> {
    const GrpcEcho echo({.idle_timeout = 10ms});
    Stream peer = co_await test::dial(echo.address);
    say(peer, std::string(kPreface) + frame(kSettings, 0, 0));
    const std::optional<std::string> farewell = co_await next_frame(peer, kGoAway);
    CHECK(farewell == std::string(8, '\0'));
    co_await hear(peer);
  });
}

TEST_CASE("after GOAWAY the running call ends in peace and new ones go to the successor") {
  test::run([]() -> Task<> {
    GrpcEcho old;
    GrpcClient client({.address = old.address});
    std::vector<std::string> outcomes;
    Scope tasks;
    tasks.spawn(record(call(client, "/hold"), outcomes));
    co_await old.holding.wait();
    tasks.spawn(old.server.drain(kNever));
    co_await yield();

    const GrpcEcho successor({}, test::listen(old.address));
    const GrpcResult result = co_await call(client, "/echo");
    CHECK(outcome(result) == "OK hi");
    CHECK(successor.calls == 1);
    old.release.set();
    co_await tasks.join();
    CHECK(outcomes == std::vector{"OK hi"s});
  });
}

TEST_CASE("a call is sent again only if it was refused, or lost with a kept connection") {
  test::run([]() -> Task<> {
    constexpr std::string_view kRefused = "\0\0\0\7"sv;
    Listener listener = test::listen();
    GrpcClient client({.address = listener.address()});
    std::vector<std::string> outcomes;
    Scope calls;
    calls.spawn(record(call(client, "/refused/once"), outcomes));
    Stream peer = co_await accept_call(listener);
    say(peer, frame(kReset, 0, 1, kRefused));
    co_await next_frame(peer, kData);
    say(peer, reply(3));
    co_await calls.join();

    calls.spawn(record(call(client, "/lost/once"), outcomes));
    co_await next_frame(peer, kData);
    peer.close();
    peer = co_await accept_call(listener);
    say(peer, reply(1));
    co_await calls.join();

    calls.spawn(record(call(client, "/reset"), outcomes));
    co_await next_frame(peer, kData);
    say(peer, frame(kReset, 0, 3, "\0\0\0\2"sv));
    co_await calls.join();

    calls.spawn(record(call(client, "/refused/always"), outcomes));
    for (const int stream : {5, 7, 9}) {
      co_await next_frame(peer, kData);
      say(peer, frame(kReset, 0, static_cast<char>(stream), kRefused));
    }
    co_await calls.join();
    CHECK(outcomes == std::vector{"OK ok"s, "OK ok"s, "broken"s, "unreachable"s});
  });
}

TEST_CASE("a server that is not gRPC gives a clear failure") {
  test::run([]() -> Task<> {
    const HttpHandler not_found = [](Request& /*request*/) -> Task<Response> {
      co_return Response{.status = 404, .body = "<html>"};
    };
    for (const bool h2c : {true, false}) {
      Listener listener = test::listen();
      GrpcClient client({.address = listener.address()});
      HttpServer server({.h2c = h2c}, not_found);
      server.serve(std::move(listener));
      const GrpcResult result = co_await call(client, "/any");
      CHECK(outcome(result) == (h2c ? "Unimplemented " : "unreachable"));
    }
  });
}

}  // namespace
}  // namespace pillion::net
