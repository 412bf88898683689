#include <doctest/doctest.h>

#include "sidecar/net/grpc_wire.h"
#include "sidecar/net/http1_parser.h"
#include "sidecar/net/url.h"

namespace pillion::net {
namespace {

using namespace std::string_view_literals;
using State = Http1Parser::State;

constexpr std::size_t kMaxHead = 128;
constexpr std::size_t kMaxBody = 10;

// Feeds `first` bytes and then `step` at a time, as a connection would; gives what is left over.
std::string feed(Http1Parser& parser, std::string_view bytes, std::size_t first, std::size_t step) {
  std::string held;
  for (std::size_t size = first; !bytes.empty(); size = step) {
    held += bytes.substr(0, size);
    bytes.remove_prefix(std::min(size, bytes.size()));
    held.erase(0, parser.feed(held));
  }
  return held;
}

// Calls `check` with every cut in two, and with every start of a byte-by-byte trickle.
void for_each_split(std::string_view bytes, const auto& check) {
  CAPTURE(bytes);
  for (std::size_t first = 1; first <= bytes.size(); ++first) {
    CAPTURE(first);
    check(first, bytes.size());
    check(first, std::size_t{1});
  }
}

TEST_CASE("headers are kept in order and found in any letter case") {
  Headers headers;
  CHECK(headers.add("X-One", "a: b"));
  CHECK(headers.add("Empty", ""));
  CHECK(headers.add("x-one", "caf\xc3\xa9\tx"));
  CHECK(headers.get("X-ONE") == "a: b");
  CHECK(headers.find("empty") == ""sv);
  CHECK(!headers.find("x-on"));
  std::string seen;
  for (const auto& [name, value] : headers) seen.append(name).append("=").append(value) += ';';
  CHECK(seen == "X-One=a: b;Empty=;x-one=caf\xc3\xa9\tx;");
  headers.remove("x-One");
  CHECK(headers.lines() == "Empty: \r\n");
}

TEST_CASE("a field may be added from the same headers while they grow") {
  Headers headers;
  const std::string value(200, 'v');
  headers.add("a", value);
  for (int i = 0; i < 20; ++i) headers.add("b", headers.get("a"));
  for (const Headers::Field& field : headers) CHECK(field.value == value);
}

TEST_CASE("no field can inject another or change the framing") {
  const Headers::Field cases[] = {{"a", "x\r\nb: y"},
                                  {"a", "x\ny"},
                                  {"a", "x\0y"sv},
                                  {"a", "a long value with a \x7f in it"},
                                  {"a", " x"},
                                  {"a", "x\t"},
                                  {"", "x"},
                                  {"a b", "x"},
                                  {"a:", "x"},
                                  {":path", "/"},
                                  {"\xc3\xa9", "x"},
                                  {"Content-Length", "1"},
                                  {"TRANSFER-ENCODING", "chunked"},
                                  {"Host", "x"},
                                  {"connection", "close"}};
  for (const Headers::Field& c : cases) {
    CAPTURE(c.name);
    Headers headers;
    CHECK(!headers.add(c.name, c.value));
    CHECK(headers.empty());
  }
}

TEST_CASE("any bytes can be encoded into a legal value") {
  CHECK(percent_encode(" 5% caf\xc3\xa9\n ") == "%205%25 caf%C3%A9%0A%20");
  for (int byte = 0; byte < 256; ++byte) {
    const std::string text(3, static_cast<char>(byte));
    const std::string encoded = percent_encode(text);
    CHECK((is_header_value(encoded) && is_grpc_value(encoded)));
    CHECK(percent_decode(encoded) == text);
    Headers headers;
    headers.add_binary("x-bin", text.substr(1));
    CHECK(headers.find_binary("x-bin") == text.substr(1));
  }
}

TEST_CASE("metadata that gRPC does not allow is left out") {
  Headers all;
  for (const char* name : {"Good_1.x", "a+b", "grpc-status", "Content-Type", "bad-bin"}) {
    all.add(name, "?");
  }
  all.add("accent", "\xc3\xa9");
  all.add_binary("grpc-trace-bin", "\x01");
  Headers sent;
  add_metadata(sent, all);
  CHECK(sent.lines() == "Good_1.x: ?\r\ngrpc-trace-bin: AQ\r\n");
}

TEST_CASE("grpc-timeout has at most eight digits and is never rounded down") {
  CHECK(format_grpc_timeout(-1s) == "1n");
  CHECK(format_grpc_timeout(100ms + 1ns) == "100001u");
  CHECK(format_grpc_timeout(Duration::max()) == "2562048H");
  CHECK(parse_grpc_timeout("3M") == Duration(3min));
  CHECK(parse_grpc_timeout("99999999H") == Duration::max());
  for (const char* bad : {"", "S", "5", "5s", "-5S", "1.5S"}) CHECK(!parse_grpc_timeout(bad));
}

TEST_CASE("a gRPC status survives the trailers") {
  Headers trailers;
  add_status(trailers, {GrpcCode::kNotFound, "no\r\n100% \xc3\xa9 ", std::string("\0\xff", 2)});
  const GrpcStatus status = read_status(200, trailers);
  CHECK(name_of(status.code) == "NotFound");
  CHECK(status.message == "no\r\n100% \xc3\xa9 ");
  CHECK(status.details == "\0\xff"sv);

  trailers.clear();
  add_status(trailers, {GrpcCode::kInternal, std::string(2047, 'x') + "\xc3\xa9 and more"});
  CHECK(read_status(200, trailers).message == std::string(2047, 'x'));
  CHECK(read_status(503, {}).code == GrpcCode::kUnavailable);
  CHECK(read_status(200, {}).code == GrpcCode::kUnknown);
}

TEST_CASE("paths are cleaned while still escaped") {
  const struct {
    const char *path, *want;
  } cases[] = {
      {"", "/"},          {"//a///b/", "/a/b"}, {"/a/./b/../c", "/a/c"},
      {"/../../a", "/a"}, {"/a/..", "/"},       {"/a%2F../%2e%2e/...", "/a%2F../%2e%2e/..."}};
  for (const auto& c : cases) CHECK(clean_path(c.path) == c.want);
  CHECK(split_target("/a://b?c=/?").path == "/a://b");
  CHECK(split_target("/a://b?c=/?").query == "c=/?");
  CHECK(split_target("http://host:1/a?b").path == "/a");
}

TEST_CASE("escapes are decoded, and bad ones refused") {
  CHECK(percent_decode("a+%2f%00") == "a+/\0"sv);
  CHECK(query_decode("a+%2B") == "a +");
  for (const char* bad : {"%", "%2", "%2g", "%-1", "%+1"}) CHECK(!percent_decode(bad));
  const std::vector<QueryParameter> want{{"a b", "1=2"}, {"flag", ""}, {"a b", "&"}};
  CHECK(parse_query("a+b=1=2&&flag&bad=%zz&a%20b=%26") == want);
}

TEST_CASE("a route becomes a legal target") {
  CHECK(escape_target("") == "/");
  CHECK(escape_target("a b/%2F/5%?x=\xc3\xa9#\r\n") == "/a%20b/%2F/5%25?x=%C3%A9%23%0D%0A");
  CHECK(escape_component("a/b+c~%41") == "a%2Fb%2Bc~%2541");
}

TEST_CASE("a URL gives an address and a target") {
  const Result<Url> url = Url::parse("HTTPS://[::1]?a=b#c");
  REQUIRE(url);
  CHECK(url->tls);
  CHECK(url->address.text() == "[::1]:443");
  CHECK(url->path == "/?a=b");
  CHECK(Url::parse("http://h:81/v1/traces")->address.port == 81);
  for (const char* bad : {"h:80", "ftp://h", "http:///a", "http://h:x/", "http://u:secret@h"}) {
    const Result<Url> refused = Url::parse(bad);
    REQUIRE(!refused);
    CHECK(refused.error().message.find("secret") == std::string::npos);
  }
}

TEST_CASE("a request reads the same however it is split") {
  const struct {
    std::string rest;
    const char* body;
  } cases[] = {
      {"\r\n", ""},
      {"Content-Length: 10\r\n\r\n0123456789", "0123456789"},
      {"Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n", ""},
      {"Transfer-Encoding: Chunked\r\n\r\n2;x=y\r\n\r\n\r\n8\r\n01234567\r\n0\r\nT: 1\r\n\r\n",
       "\r\n01234567"},
  };
  Http1Parser parser(kMaxHead, kMaxBody);
  Request request;
  for (const auto& c : cases) {
    const std::string bytes = "PUT /a?b HTTP/1.1\r\nHost: h\r\nX:  y \r\n" + c.rest + "NEXT";
    for_each_split(bytes, [&](std::size_t first, std::size_t step) {
      parser.start(request);
      CHECK(feed(parser, bytes, first, step) == "NEXT");
      CHECK(parser.state() == State::kDone);
      CHECK(request.method + request.target + request.host == "PUT/a?bh");
      CHECK(request.headers.lines() == "X: y\r\n");
      CHECK(request.body == c.body);
    });
  }
}

TEST_CASE("a bad request fails the same however it is split") {
  const std::string post = "POST / HTTP/1.1\r\n";
  const std::string chunked = post + "Transfer-Encoding: chunked\r\n\r\n";
  const auto head_of_size = [&](std::size_t size) {
    return post + "A: b\r\nC: " + std::string(size - post.size() - 13, 'd') + "\r\n\r\n";
  };
  const struct {
    std::string bytes;
    State want;
  } cases[] = {
      {"nonsense\r\n\r\n", State::kMalformed},
      {post + "no colon\r\n\r\n", State::kMalformed},
      {post + "Content-Length: -1\r\n\r\n", State::kMalformed},
      {post + "Content-Length: 1\r\nContent-Length: 2\r\n\r\n", State::kMalformed},
      {post + "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", State::kMalformed},
      {post + "Transfer-Encoding: gzip\r\n\r\n", State::kMalformed},
      {chunked + "zz\r\n", State::kMalformed},
      {chunked + "1\r\nab\r\n0\r\n\r\n", State::kMalformed},
      {head_of_size(kMaxHead), State::kDone},
      {head_of_size(kMaxHead + 1), State::kHeadTooLarge},
      {chunked + "1;" + std::string(kMaxHead, 'x'), State::kHeadTooLarge},
      {chunked + "0\r\nT: " + std::string(kMaxHead, 'x'), State::kHeadTooLarge},
      {post + "Content-Length: 11\r\n\r\n", State::kBodyTooLarge},
      {chunked + "6\r\n012345\r\n5\r\n", State::kBodyTooLarge},
      {chunked + "1\r\n0\r\nffffffffffffffff\r\n", State::kBodyTooLarge},
  };
  Http1Parser parser(kMaxHead, kMaxBody);
  Request request;
  for (const auto& c : cases) {
    for_each_split(c.bytes, [&](std::size_t first, std::size_t step) {
      parser.start(request);
      feed(parser, c.bytes, first, step);
      CHECK(parser.state() == c.want);
      if (c.want == State::kBodyTooLarge) CHECK(request.body.empty());
    });
  }
}

TEST_CASE("a response ends with the connection only if it states no length") {
  const struct {
    std::string_view bytes;
    State want;
  } cases[] = {
      {"HTTP/1.0 200 OK\r\n\r\nabc", State::kDone},
      {"HTTP/1.1 200 \r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n", State::kDone},
      {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n", State::kBody},
      {"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nabc", State::kBody},
      {"HTTP/1.1 200 OK\r\n", State::kHead},
      {"HTTP/1.1 200 OK\r\n\r\n0123456789a", State::kBodyTooLarge},
  };
  Http1Parser parser(kMaxHead, kMaxBody);
  Response response;
  for (const auto& c : cases) {
    for_each_split(c.bytes, [&](std::size_t first, std::size_t step) {
      parser.start(response, false);
      feed(parser, c.bytes, first, step);
      parser.end_input();
      CHECK(parser.state() == c.want);
      if (c.want == State::kDone) CHECK(response.body == "abc");
    });
  }
}

}  // namespace
}  // namespace pillion::net
