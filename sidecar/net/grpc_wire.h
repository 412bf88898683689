#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "components/base/result.h"
#include "sidecar/net/grpc.h"
#include "sidecar/net/http2_stream.h"

// How gRPC is written in HTTP/2.
namespace pillion::net {

inline constexpr std::string_view kGrpcContentType = "application/grpc";

bool is_grpc_content_type(std::string_view type);

// The value of grpc-timeout, rounded up; and its reading, which is nothing if malformed.
std::string format_grpc_timeout(Duration timeout);
std::optional<Duration> parse_grpc_timeout(std::string_view text);

// Copies the fields that gRPC allows as metadata. A peer would fail the call over any other.
void add_metadata(Headers& to, const Headers& metadata);

void add_status(Headers& trailers, const GrpcStatus& status);
// The status of a response that has ended, also of one from a proxy that knows no gRPC.
GrpcStatus read_status(int http_status, const Headers& fields);

// What precedes every message: whether it is compressed, and its size.
class GrpcPrefix {
 public:
  static constexpr std::size_t kSize = 5;

  explicit GrpcPrefix(std::size_t message_size);
  [[nodiscard]] std::string_view bytes() const { return {bytes_.data(), bytes_.size()}; }

 private:
  std::array<char, kSize> bytes_{};
};

// Waits for room and queues a whole message; false when the stream takes no more.
Task<bool> write_message(Http2Stream& stream, std::string_view message);

// Cuts a stream's data into messages. A read that is cancelled or times out loses nothing.
class GrpcReader {
 public:
  using Read = Result<std::optional<std::string>, GrpcStatus>;

  // `patience` bounds the wait for the rest of a message that has begun.
  GrpcReader(Http2Stream& stream, std::size_t max_message, Duration patience)
      : stream_(stream), max_message_(max_message), patience_(patience) {}

  // Gives nothing after the last message.
  Task<Read> read(TimePoint deadline);

 private:
  [[nodiscard]] GrpcStatus failure(Http2Stream::Received received) const;

  Http2Stream& stream_;
  std::size_t max_message_;
  Duration patience_;
  std::string prefix_;
  std::string message_;
};

}  // namespace pillion::net
