#include "sidecar/net/http2_channel.h"
#include "sidecar/net/http_client.h"
#include "sidecar/net/http_server.h"
#include "tests/sidecar/net/peer.h"
#include "tests/support/scratch.h"

namespace pillion::net {
namespace {

using namespace std::string_view_literals;
using Kind = TransportError::Kind;
using test::dial;
using test::hear;
using test::say;

constexpr std::size_t kMiB = std::size_t{1} << 20U;
constexpr std::string_view kEndOfHead = "\r\n\r\n";
constexpr std::string_view kEmptyOk = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";

// A server that echoes. /hold waits for `release`, and /large answers a mebibyte.
struct Echo {
  explicit Echo(const ServerLimits& limits = {})
      : server(limits, [this](Request& request) { return handle(request); }) {
    Listener listener = test::listen();
    address = listener.address();
    server.serve(std::move(listener));
  }

  Task<Response> handle(Request& request) {
    ++calls;
    if (request.body_too_large) co_return Response{.status = 413, .body = "large" + request.body};
    if (request.target == "/none") co_return Response{.status = 204, .body = "unsent"};
    if (request.target == "/large") co_return Response{.body = std::string(kMiB, 'x')};
    if (request.target == "/hold") {
      const test::Witness witness(gone);
      holding.set();
      co_await release.wait();
    }
    co_return Response{.headers = request.headers, .body = request.target + request.body};
  }

  Address address;
  int calls = 0;
  Latch holding, release, gone;
  HttpServer server;
};

// Sends `bytes` on a new connection and gives all that comes back until it closes.
Task<std::string> converse(const Echo& echo, std::string bytes) {
  Stream peer = co_await dial(echo.address);
  say(peer, bytes);
  co_return co_await hear(peer);
}

Task<HttpResult> post(HttpClient& client, std::string_view target, std::string_view body = {},
                      TimePoint deadline = kNever) {
  return client.send({.method = "POST", .target = target, .body = body}, deadline);
}

// A request that runs in the background.
struct Pending {
  Pending(HttpClient& client, std::string_view target, std::string_view body = {}) {
    scope.spawn(keep(post(client, target, body)));
  }
  Task<> keep(Task<HttpResult> task) {
    HttpResult value = co_await task;
    result.emplace(std::move(value));
  }
  Task<HttpResult> wait() {
    co_await scope.join();
    co_return *result;
  }

  std::optional<HttpResult> result;
  Scope scope;
};

std::string outcome(const HttpResult& result) {
  if (result) return std::to_string(result->status) + " " + result->body;
  if (result.error().kind == Kind::kUnreachable) return "unreachable";
  return result.error().kind == Kind::kBroken ? "broken" : "timeout";
}

// Accepts a connection and reads the head of its first request.
Task<Stream> accept_request(Listener& listener) {
  Stream peer = co_await listener.accept();
  co_await hear(peer, kEndOfHead);
  co_return peer;
}

// Has one request answered, so that the client keeps the connection.
Task<Stream> warm_up(HttpClient& client, Listener& listener) {
  Pending first(client, "/");
  Stream peer = co_await accept_request(listener);
  say(peer, kEmptyOk);
  const HttpResult result = co_await first.wait();
  CHECK(result);
  co_return peer;
}

using MakeClient = std::unique_ptr<HttpClient> (*)(ClientOptions);

void with_both_versions(const auto& body) {
  MakeClient make = nullptr;
  SUBCASE("HTTP/1.1") { make = make_http1_client; }
  SUBCASE("HTTP/2") { make = make_http2_client; }
  test::run([&] { return body(make); });
}

TEST_CASE("pipelined requests are answered in order, each with its own framing") {
  test::run([]() -> Task<> {
    const Echo echo;
    const std::string heard = co_await converse(
        echo,
        "POST /a HTTP/1.1\r\nX: y\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nb\r\n0\r\n\r\n\r\n"
        "HEAD /c HTTP/1.1\r\n\r\n"
        "GET /none HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"
        "GET /d HTTP/1.0\r\n\r\n"
        "GET /never HTTP/1.1\r\n\r\n");
    CHECK(heard ==
          "HTTP/1.1 200 OK\r\nX: y\r\nContent-Length: 3\r\n\r\n/ab"
          "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n"
          "HTTP/1.1 204 No Content\r\nConnection: keep-alive\r\n\r\n"
          "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\n/d");
  });
}

TEST_CASE("bad and unfinished requests are refused without the handler") {
  test::run([]() -> Task<> {
    const Echo patient({.max_header = 100, .h2c = false});
    std::string heard = co_await converse(patient, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    CHECK(heard.starts_with("HTTP/1.1 400 "));
    heard = co_await converse(patient, "GET /" + std::string(kMiB, 'a'));
    CHECK(heard.starts_with("HTTP/1.1 431 "));

    const Echo hasty({.io_timeout = 20ms, .idle_timeout = 1h});
    heard = co_await converse(hasty, "GET / HTTP/1.1\r\nX:");
    CHECK(heard.starts_with("HTTP/1.1 408 "));
    heard = co_await converse(hasty, "POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\na");
    CHECK(heard.starts_with("HTTP/1.1 408 "));
    CHECK(patient.calls + hasty.calls == 0);
  });
}

TEST_CASE("an idle connection is subject to the idle timeout alone") {
  test::run([]() -> Task<> {
    const Echo lasting({.io_timeout = 1ms});
    Stream peer = co_await dial(lasting.address);
    for (int i = 0; i < 2; ++i) {
      co_await sleep_for(20ms);
      say(peer, "HEAD / HTTP/1.1\r\n\r\n");
      const std::string heard = co_await hear(peer, kEndOfHead);
      CHECK(heard.starts_with("HTTP/1.1 200 "));
    }
    const Echo brief({.idle_timeout = 10ms});
    const std::string heard = co_await converse(brief, "");
    CHECK(heard.empty());
  });
}

TEST_CASE("a body is invited only if it is wanted") {
  test::run([]() -> Task<> {
    const Echo echo({.max_body = 1});
    const std::string head = "POST / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: ";
    Stream peer = co_await dial(echo.address);
    say(peer, head + "1\r\n\r\n");
    std::string heard = co_await hear(peer, kEndOfHead);
    CHECK(heard == "HTTP/1.1 100 Continue\r\n\r\n");
    say(peer, "!" + head + "999999999999\r\n\r\n");
    heard = co_await hear(peer, "/!");
    CHECK(heard.starts_with("HTTP/1.1 200 "));
    heard = co_await hear(peer);
    CHECK(heard.starts_with("HTTP/1.1 413 "));
  });
}

TEST_CASE("a client that sends all of a large body before reading still gets its answer") {
  test::run([]() -> Task<> {
    const Echo echo({.max_body = 10, .linger = 1h});
    Stream peer = co_await dial(echo.address);
    say(peer, "POST / HTTP/1.1\r\nContent-Length: 16777216\r\n\r\n" + std::string(16 * kMiB, 'x'));
    const Status sent = co_await peer.flush();
    CHECK(sent);
    const std::string heard = co_await hear(peer);
    CHECK(heard.ends_with("Connection: close\r\nContent-Length: 5\r\n\r\nlarge"));
  });
}

TEST_CASE("a peer that pipelines and does not read is served no further, then dropped") {
  test::run([]() -> Task<> {
    const Echo echo({.io_timeout = 50ms});
    Stream deaf = co_await dial(echo.address);
    for (int i = 0; i < 200; ++i) deaf.output() += "GET /large HTTP/1.1\r\n\r\n";
    deaf.send();
    while (deaf.open()) {
      co_await sleep_for(10ms);
      say(deaf, "\r\n");
    }
    CHECK(echo.calls > 0);
    CHECK(echo.calls < 100);
  });
}

TEST_CASE("at the limit of connections an idle one makes room, and a busy one never") {
  with_both_versions([](MakeClient make) -> Task<> {
    Echo echo({.max_connections = 1});
    Stream idle = co_await dial(echo.address);
    const auto client = make({.address = echo.address});
    Pending running(*client, "/hold");
    co_await echo.holding.wait();
    std::string heard = co_await hear(idle);
    CHECK(heard.empty());

    heard = co_await converse(echo, "GET / HTTP/1.1\r\n\r\n");
    CHECK(heard.starts_with("HTTP/1.1 503 "));
    CHECK(heard.ends_with("all 1 connections of this port are busy\n"));
    echo.release.set();
    const HttpResult result = co_await running.wait();
    CHECK(outcome(result) == "200 /hold");
    heard = co_await converse(echo, "GET /next HTTP/1.0\r\n\r\n");
    CHECK(heard.ends_with("/next"));
  });
}

TEST_CASE("a body that there is no room for is refused, and the room comes back") {
  with_both_versions([](MakeClient make) -> Task<> {
    Echo echo({.max_body = 16 * kMiB, .io_timeout = 1h});
    const auto client = make({.address = echo.address, .max_response = 17 * kMiB});
    const std::string body(16 * kMiB, 'x');
    Pending first(*client, "/hold", body);
    Pending second(*client, "/hold", body);
    const auto both_held = [&] { return echo.calls == 2; };
    co_await test::eventually(both_held, 100s);

    HttpResult result = co_await post(*client, "/none", std::string_view(body).substr(0, 100'000));
    CHECK(outcome(result) == "204 ");
    result = co_await post(*client, "/none", std::string_view(body).substr(0, kMiB));
    REQUIRE(outcome(result).starts_with("503 too many large requests"));
    CHECK(result->headers.get("Retry-After") == "1");
    echo.release.set();
    result = co_await post(*client, "/none", body);
    CHECK(outcome(result) == "204 ");
  });
}

TEST_CASE("a request that offers h2c is answered in HTTP/2, unless that is off") {
  test::run([]() -> Task<> {
    const std::string request =
        "POST /a HTTP/1.1\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\n"
        "HTTP2-Settings: AAQAAP__\r\nContent-Length: 1\r\n\r\nb";
    const Echo on;
    Stream peer = co_await dial(on.address);
    say(peer, request);
    std::string heard = co_await hear(peer, kEndOfHead);
    CHECK(heard.starts_with("HTTP/1.1 101 "));
    CHECK(on.calls == 0);  // not before the client has switched
    say(peer, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"sv);
    heard = co_await hear(peer, "/ab");
    CHECK(heard.ends_with("\0\0\3\0\1\0\0\0\1/ab"sv));  // the last DATA frame of stream 1

    const Echo off({.h2c = false});
    peer = co_await dial(off.address);
    say(peer, request);
    heard = co_await hear(peer, "/ab");
    CHECK(heard.starts_with("HTTP/1.1 200 "));
  });
}

TEST_CASE("an HTTP/2 body that outgrows the limit is answered, and the rest is let in") {
  test::run([]() -> Task<> {
    const Echo echo({.max_body = 10, .linger = 1h});
    Http2Channel channel({.address = echo.address});
    const Http2Channel::Outgoing request{.method = "POST", .path = "/"};
    const Http2Channel::Opened opened = co_await channel.open(request, kNever);
    REQUIRE(opened);
    Http2Stream& stream = **opened;
    for (int i = 0; i < 3; ++i) {
      stream.write(std::string(kMiB, 'x'));
      const bool taken = co_await stream.await_room();
      CHECK(taken);
    }
    CHECK(stream.head().status == 413);
    stream.finish();
    co_await stream.await_close(kNever);
  });
}

TEST_CASE("the client and the server agree") {
  with_both_versions([](MakeClient make) -> Task<> {
    const test::Folder folder;
    const Address socket{.path = folder.path() / "socket"};
    Echo echo;
    echo.server.serve(test::listen(socket));
    const auto client = make({.address = socket});

    Headers headers;
    headers.add("X-Mixed", "caf\xc3\xa9");
    RequestView request{.target = "a b\r\n", .headers = &headers};
    HttpResult result = co_await client->send(request, kNever);
    REQUIRE(outcome(result) == "200 /a%20b%0D%0A");
    CHECK(result->headers.get("x-mixed") == "caf\xc3\xa9");

    request.method = "HEAD";
    result = co_await client->send(request, kNever);
    CHECK(outcome(result) == "200 ");
    result = co_await post(*client, "/none");
    CHECK(outcome(result) == "204 ");

    const std::string body = test::pattern(200'000);
    std::vector<std::unique_ptr<Pending>> many(40);
    for (auto& one : many) one = std::make_unique<Pending>(*client, "/", body);
    for (auto& one : many) {
      result = co_await one->wait();
      CHECK((outcome(result) == "200 /" + body));
    }
  });
}

TEST_CASE("bodies and headers are bounded both ways") {
  with_both_versions([](MakeClient make) -> Task<> {
    const Echo echo({.max_body = 3, .max_header = 1000});
    const auto client = make({.address = echo.address, .max_response = 100});
    HttpResult result = co_await post(*client, "/", "abc");
    CHECK(outcome(result) == "200 /abc");
    const std::string large(8 * kMiB, 'x');
    result = co_await post(*client, "/", large);
    CHECK(outcome(result) == "413 large");
    result = co_await post(*client, std::string_view(large).substr(0, 2000));
    CHECK(outcome(result) == "431 the headers are larger than 1000 bytes\n");
    result = co_await post(*client, "/large");
    REQUIRE(outcome(result) == "broken");
    CHECK(result.error().message.ends_with("larger than 100 bytes"));
  });
}

TEST_CASE("the client tells unreachable, late and broken apart") {
  with_both_versions([](MakeClient make) -> Task<> {
    auto echo = std::make_unique<Echo>();
    const auto client = make({.address = echo->address});
    Status reached = co_await client->reach();
    CHECK(reached);
    Pending cut(*client, "/hold");
    co_await echo->holding.wait();

    const auto other = make({.address = echo->address});
    reached = co_await other->reach();
    CHECK(reached);
    HttpResult result = co_await post(*other, "/hold", "", deadline_in(20ms));
    CHECK(outcome(result) == "timeout");

    const auto secure = make({.address = echo->address,
                              .tls = *TlsContext::make({.verify = false}),
                              .connect_timeout = 100ms});
    result = co_await post(*secure, "/");
    CHECK(outcome(result) == "unreachable");

    echo.reset();
    result = co_await cut.wait();
    CHECK(outcome(result) == "broken");
    result = co_await post(*client, "/");
    CHECK(outcome(result) == "unreachable");
    reached = co_await client->reach();
    CHECK(!reached);
  });
}

TEST_CASE("draining closes idle connections and finishes running requests") {
  with_both_versions([](MakeClient make) -> Task<> {
    Echo echo;
    Stream idle = co_await dial(echo.address);
    const auto client = make({.address = echo.address});
    Pending running(*client, "/hold");
    co_await echo.holding.wait();

    Scope draining;
    draining.spawn(echo.server.drain(kNever));
    co_await hear(idle);
    HttpResult result = co_await post(*client, "/");
    CHECK(outcome(result) == "unreachable");
    CHECK(!draining.empty());
    echo.release.set();
    result = co_await running.wait();
    CHECK(outcome(result) == "200 /hold");
    co_await draining.join();
  });
}

TEST_CASE("draining cancels what is left at its deadline") {
  with_both_versions([](MakeClient make) -> Task<> {
    Echo echo;
    const auto client = make({.address = echo.address});
    Pending running(*client, "/hold");
    co_await echo.holding.wait();
    co_await echo.server.drain(deadline_in(10ms));
    CHECK(echo.gone.is_set());
    const HttpResult result = co_await running.wait();
    CHECK(outcome(result) == "broken");
  });
}

TEST_CASE("the client reads what servers send") {
  test::run([]() -> Task<> {
    static constexpr struct {
      std::string_view reply, want;
    } kCases[] = {
        {"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\n\r\nHTTP/1.0 500 Oh\r\n\r\nab",
         "500 ab"},
        {"HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nab", "broken"},
        {"hello\r\n\r\n", "broken"},
        {"", "broken"},
    };
    Listener listener = test::listen();
    const auto client = make_http1_client({.address = listener.address()});
    for (const auto& c : kCases) {
      Pending pending(*client, "/");
      Stream peer = co_await accept_request(listener);
      say(peer, c.reply);
      peer.close();
      const HttpResult result = co_await pending.wait();
      CHECK(outcome(result) == c.want);
    }
  });
}

TEST_CASE("a kept connection that dies is replaced, unless its answer had begun") {
  test::run([]() -> Task<> {
    Listener listener = test::listen();
    const auto client = make_http1_client({.address = listener.address()});
    Stream peer = co_await warm_up(*client, listener);
    Pending resent(*client, "/");
    co_await hear(peer, kEndOfHead);
    peer.close();
    peer = co_await accept_request(listener);
    say(peer, kEmptyOk);
    HttpResult result = co_await resent.wait();
    CHECK(outcome(result) == "200 ");

    Pending begun(*client, "/");
    co_await hear(peer, kEndOfHead);
    say(peer, "H");
    peer.close();
    result = co_await begun.wait();
    CHECK(outcome(result) == "broken");
  });
}

TEST_CASE("an early answer is taken, and its half-used connection is not kept") {
  test::run([]() -> Task<> {
    Listener listener = test::listen();
    const auto client = make_http1_client({.address = listener.address()});
    const std::string body(32 * kMiB, 'x');
    Pending early(*client, "/", body);
    Stream peer = co_await accept_request(listener);
    say(peer, kEmptyOk);
    const HttpResult result = co_await early.wait();
    CHECK(outcome(result) == "200 ");
    const std::string rest = co_await hear(peer);
    CHECK(rest.size() < body.size() / 2);
  });
}

TEST_CASE("the client closes a connection that is cancelled or long idle") {
  test::run([]() -> Task<> {
    Listener listener = test::listen();
    const auto client = make_http1_client({.address = listener.address(), .idle_timeout = 10ms});
    Pending cancelled(*client, "/");
    Stream peer = co_await accept_request(listener);
    cancelled.scope.cancel();
    co_await hear(peer);
    CHECK(!peer.open());

    peer = co_await warm_up(*client, listener);
    co_await hear(peer);
    CHECK(!peer.open());
  });
}

}  // namespace
}  // namespace pillion::net
