// The input goes to a gRPC server that echoes. After a byte below 128 it is the body of one call,
// in frames of that many bytes plus one. After any other it is HTTP/2 itself.

#include "components/async/scope.h"
#include "sidecar/net/grpc_server.h"
#include "sidecar/net/grpc_wire.h"
#include "tests/fuzz/target.h"
#include "tests/support/scratch.h"

namespace pillion::fuzz {
namespace {

using net::GrpcCode;

constexpr std::size_t kLargestMessage = 300;
constexpr std::size_t kFrameHead = 9;

enum FrameType : char { kData = 0, kHeaders = 1, kReset = 3, kSettings = 4, kPing = 6 };
constexpr char kEndStream = 1;
constexpr char kEndHeaders = 4;

std::size_t big_endian(std::string_view bytes) {
  std::size_t number = 0;
  for (const char c : bytes) number = number * 256 + static_cast<unsigned char>(c);
  return number;
}

// Of under 256 bytes.
std::string frame(FrameType type, char flags, char stream, std::string_view payload = {}) {
  std::string bytes{0, 0, static_cast<char>(payload.size()), type, flags, 0, 0, 0, stream};
  return bytes.append(payload);
}

// As HPACK writes it with no index and no compression.
std::string field(std::string_view name, std::string_view value) {
  std::string bytes{0, static_cast<char>(name.size())};
  return bytes.append(name).append(1, static_cast<char>(value.size())).append(value);
}

std::string call_head(char stream, const std::string& more = {}) {
  return frame(kHeaders, kEndHeaders, stream,
               "\x83\x86" + field(":authority", "h") + field(":path", "/a/b") +
                   field("content-type", "application/grpc") + more);
}

struct Conversation {
  std::string sent = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(kSettings, 0, 0);
  std::string heard;
  std::optional<GrpcCode> ending;  // of the last call
};

Task<net::GrpcStatus> echo(net::GrpcCall& call, Conversation& conversation) {
  call.response_headers() = call.metadata();
  for (;;) {
    const net::GrpcCall::Read read = co_await call.read();
    if (!read || !*read) {
      const net::GrpcStatus status = read ? net::GrpcStatus() : read.error();
      conversation.ending = status.code;
      co_return status;
    }
    require((*read)->size() <= kLargestMessage, "no message passes the limit");
    co_await call.write(**read);
  }
}

// Time is simulated, so the server's own timeouts end every connection at once.
Task<> converse(Conversation& conversation) {
  static const test::Folder folder;
  const Address address{.path = folder.path() / "socket"};
  net::GrpcServer server({.max_body = kLargestMessage, .max_header = 512, .max_streams = 4},
                         [&](net::GrpcCall& call) { return echo(call, conversation); });
  server.serve(std::move(*Listener::open(address)));
  const TimePoint deadline = deadline_in(1h);
  Result<Stream> peer = co_await Stream::connect(address, nullptr, kNever);
  peer->output() = conversation.sent;
  peer->send();
  for (Status filled; filled;) filled = co_await peer->fill(deadline);
  require(now() < deadline, "the server lets go of a silent peer");
  conversation.heard = peer->input();
}

std::string data_of(std::string_view frames) {
  std::string data;
  while (!frames.empty()) {
    const std::size_t size = big_endian(frames.substr(0, 3));
    require(frames.size() >= kFrameHead + size, "the server sends whole frames");
    if (frames[3] == kData) data += frames.substr(kFrameHead, size);
    frames.remove_prefix(kFrameHead + size);
  }
  return data;
}

// How a call with this body must end, and how many of its bytes are messages before that.
std::pair<GrpcCode, std::size_t> expect_of(std::string_view body) {
  for (std::size_t at = 0;;) {
    const std::string_view rest = body.substr(at);
    if (rest.size() < 5) return {rest.empty() ? GrpcCode::kOk : GrpcCode::kInternal, at};
    const std::size_t size = big_endian(rest.substr(1, 4));
    if (rest[0] != 0) return {GrpcCode::kUnimplemented, at};
    if (size > kLargestMessage) return {GrpcCode::kResourceExhausted, at};
    if (rest.size() < 5 + size) return {GrpcCode::kInternal, at};
    at += 5 + size;
  }
}

void check_call(std::string_view body, std::size_t frame_size) {
  Conversation conversation;
  conversation.sent += call_head(1);
  for (std::size_t at = 0; at < body.size(); at += frame_size) {
    conversation.sent += frame(kData, 0, 1, body.substr(at, frame_size));
  }
  conversation.sent += frame(kData, kEndStream, 1);
  Loop(Loop::Time::kSimulated).run(converse(conversation));
  const auto [ending, echoed] = expect_of(body);
  require(conversation.ending == ending, "a call ends as its bytes say, however they are cut");
  require(data_of(conversation.heard) == body.substr(0, echoed), "messages come back");
}

void check_connection(std::string_view bytes) {
  Conversation conversation;
  conversation.sent += bytes;
  Loop(Loop::Time::kSimulated).run(converse(conversation));
  require(data_of(conversation.heard).size() <= bytes.size(), "no message is invented");
}

void check_fields(std::string_view text) {
  if (const auto timeout = net::parse_grpc_timeout(text)) {
    require(net::parse_grpc_timeout(net::format_grpc_timeout(*timeout)) >= timeout,
            "a timeout is never rounded down");
  }
  const net::GrpcStatus status{GrpcCode::kAborted, std::string(text), std::string(text)};
  net::Headers trailers;
  net::add_status(trailers, status);
  const net::GrpcStatus read = net::read_status(200, trailers);
  require(read.code == status.code && read.message == text && read.details == text,
          "a status comes back");
}

void check_grpc(std::string_view input) {
  if (input.empty()) return;
  const std::size_t mode = big_endian(input.substr(0, 1));
  input.remove_prefix(1);
  check_fields(input.substr(0, 32));
  mode < 128 ? check_call(input, mode + 1) : check_connection(input);
}

}  // namespace

Target grpc_target() {
  using namespace std::string_literals;
  const std::string message = "\0\0\0\0\3xyz"s;
  return {check_grpc,
          {"\0"s + message + "\0\0\0\0\0"s + message, "\6" + message + "\1\0\0\0\1x"s,
           "\x7F\0\0\0\1\x2C"s + std::string(kLargestMessage, 'm'), "\00199999999H",
           "\x80" + call_head(1, field("grpc-timeout", "1S") + field("a-bin", "AAE")) +
               frame(kData, 0, 1, message) + frame(kPing, 0, 0, "12345678"),
           "\x80" + call_head(1) + call_head(3) + frame(kData, 0, 1, message.substr(0, 6)) +
               frame(kData, kEndStream, 3, message) + frame(kReset, 0, 1, "\0\0\0\10"s),
           "\x80" + frame(kSettings, 0, 0, "\0\4\0\0\0\2"s) + call_head(1) +
               frame(kData, 0, 1, message) + "\0\0\4\10\0\0\0\0\1\0\0\0\3"s +
               frame(kHeaders, kEndStream | kEndHeaders, 1, field("late", "1"))},
          {"grpc-timeout", "content-length", "100-continue", "expect", ":method", "-bin",
           std::string_view("\0\0\0\0\0", 5), std::string_view("\0\0\10\7\0\0\0\0\0", 9),
           std::string_view("\0\0\0\11\4\0\0\0\1", 9), "\x7F\xFF\xFF\xFF"}};
}

}  // namespace pillion::fuzz
