#include "sidecar/net/grpc_wire.h"

#include <fmt/format.h>

#include <algorithm>

#include "cloudevents/base64.h"
#include "components/base/text.h"
#include "sidecar/net/url.h"
#include "sidecar/net/wire.h"

namespace pillion::net {
namespace {

using Received = Http2Stream::Received;

constexpr std::array<std::string_view, 17> kCodeNames = {
    "OK",       "Canceled",       "Unknown",          "InvalidArgument",   "DeadlineExceeded",
    "NotFound", "AlreadyExists",  "PermissionDenied", "ResourceExhausted", "FailedPrecondition",
    "Aborted",  "OutOfRange",     "Unimplemented",    "Internal",          "Unavailable",
    "DataLoss", "Unauthenticated"};

struct TimeUnit {
  char letter;
  Duration length;
};
constexpr std::array<TimeUnit, 6> kTimeUnits{
    {{'n', 1ns}, {'u', 1us}, {'m', 1ms}, {'S', 1s}, {'M', 1min}, {'H', 1h}}};
constexpr std::int64_t kMostTimeUnits = 99'999'999;

// Clients drop a status whose fields pass about 8 KiB, and encoding can triple the text.
constexpr std::size_t kMostStatusText = 2048;

std::string_view shortened(std::string_view text) {
  std::size_t size = std::min(text.size(), kMostStatusText);
  const auto continues_character = [](char c) {
    return (static_cast<unsigned char>(c) >> 6U) == 2;
  };
  while (size > 0 && size < text.size() && continues_character(text[size])) --size;
  return text.substr(0, size);
}

// From gRPC's "HTTP to gRPC Status Code Mapping".
GrpcCode code_of_http(int status) {
  switch (status) {
    case 400:
      return GrpcCode::kInternal;
    case 401:
      return GrpcCode::kUnauthenticated;
    case 403:
      return GrpcCode::kPermissionDenied;
    case 404:
      return GrpcCode::kUnimplemented;
    case 429:
    case 502:
    case 503:
    case 504:
      return GrpcCode::kUnavailable;
    default:
      return GrpcCode::kUnknown;
  }
}

bool is_binary_name(std::string_view name) {
  constexpr std::string_view kSuffix = "-bin";
  return name.size() >= kSuffix.size() &&
         equal_ignoring_case(name.substr(name.size() - kSuffix.size()), kSuffix);
}

}  // namespace

std::string_view name_of(GrpcCode code) { return kCodeNames.at(static_cast<std::size_t>(code)); }

bool is_grpc_content_type(std::string_view type) {
  return equal_ignoring_case(type.substr(0, type.find_first_of("+;")), kGrpcContentType);
}

std::string format_grpc_timeout(Duration timeout) {
  timeout = std::max<Duration>(timeout, 1ns);
  const auto count = [timeout](TimeUnit unit) { return (timeout - 1ns) / unit.length + 1; };
  // Any Duration fits in hours.
  const TimeUnit unit = *std::ranges::find_if(
      kTimeUnits, [&](TimeUnit candidate) { return count(candidate) <= kMostTimeUnits; });
  return std::to_string(count(unit)) + unit.letter;
}

std::optional<Duration> parse_grpc_timeout(std::string_view text) {
  if (text.empty()) return std::nullopt;
  const auto* unit = std::ranges::find(kTimeUnits, text.back(), &TimeUnit::letter);
  const std::optional<std::int64_t> count = parse_integer(text.substr(0, text.size() - 1));
  if (unit == kTimeUnits.end() || !count || *count < 0) return std::nullopt;
  return *count > Duration::max() / unit->length ? Duration::max() : *count * unit->length;
}

void add_metadata(Headers& to, const Headers& metadata) {
  for (const auto& [name, value] : metadata) {
    if (!is_grpc_name(name) || !is_grpc_value(value)) continue;
    if (!is_binary_name(name) || base64::decode(value)) to.add(name, value);
  }
}

void add_status(Headers& trailers, const GrpcStatus& status) {
  trailers.add("grpc-status", fmt::format_int(static_cast<int>(status.code)).c_str());
  if (!status.message.empty()) {
    trailers.add("grpc-message", percent_encode(shortened(status.message)));
  }
  if (!status.details.empty()) trailers.add_binary("grpc-status-details-bin", status.details);
}

GrpcStatus read_status(int http_status, const Headers& fields) {
  const std::optional<std::int64_t> code = parse_integer(fields.get("grpc-status"));
  if (!code) {
    return {code_of_http(http_status),
            fmt::format("the reply has HTTP status {} and no gRPC status", http_status)};
  }
  const bool known = *code >= 0 && *code < std::ssize(kCodeNames);
  const std::string_view message = fields.get("grpc-message");
  return {known ? static_cast<GrpcCode>(*code) : GrpcCode::kUnknown,
          percent_decode(message).value_or(std::string(message)),
          fields.find_binary("grpc-status-details-bin").value_or("")};
}

GrpcPrefix::GrpcPrefix(std::size_t message_size) {
  for (std::size_t i = kSize - 1; i > 0; --i, message_size >>= 8U) {
    bytes_[i] = static_cast<char>(message_size);
  }
}

Task<bool> write_message(Http2Stream& stream, std::string_view message) {
  const bool room = co_await stream.await_room();
  stream.write(GrpcPrefix(message.size()).bytes());
  stream.write(message);
  co_return room;
}

Task<GrpcReader::Read> GrpcReader::read(TimePoint deadline) {
  Received received = co_await stream_.receive(prefix_, GrpcPrefix::kSize, deadline);
  if (received == Received::kEnded && prefix_.empty()) co_return std::optional<std::string>();
  if (received != Received::kFull) co_return failure(received);

  std::size_t size = 0;
  for (const char c : std::string_view(prefix_).substr(1)) {
    size = size << 8U | static_cast<unsigned char>(c);
  }
  if (prefix_.front() != 0) {
    co_return GrpcStatus{GrpcCode::kUnimplemented,
                         "compressed messages are not supported: turn compression off"};
  }
  if (size > max_message_) {
    co_return GrpcStatus{
        GrpcCode::kResourceExhausted,
        fmt::format("received message larger than max ({} vs. {})", size, max_message_)};
  }

  received = co_await stream_.receive(message_, size, std::min(deadline, deadline_in(patience_)));
  if (received != Received::kFull) co_return failure(received);
  prefix_.clear();
  co_return std::optional(std::exchange(message_, {}));
}

GrpcStatus GrpcReader::failure(Received received) const {
  if (received == Received::kTimeout) {
    return {GrpcCode::kDeadlineExceeded, "the message did not arrive in time"};
  }
  if (received == Received::kNoRoom) return {GrpcCode::kUnavailable, std::string(kNoRoom)};
  if (received == Received::kEnded) return {GrpcCode::kInternal, "the last message is cut short"};
  return {GrpcCode::kUnavailable, stream_.problem()};
}

}  // namespace pillion::net
