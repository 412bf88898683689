#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "components/base/result.h"

// The headers of W3C Trace Context and W3C Baggage, and gRPC's binary form of the first.
namespace pillion::telemetry {

struct TraceContext {
  static constexpr std::uint8_t kSampled = 1;

  std::array<std::uint8_t, 16> trace_id{};
  std::array<std::uint8_t, 8> span_id{};
  std::uint8_t flags = 0;

  // Neither ID is all zeros.
  [[nodiscard]] bool valid() const;
  [[nodiscard]] bool sampled() const { return (flags & kSampled) != 0; }

  bool operator==(const TraceContext&) const = default;
};

// The text of a traceparent header of version 0, kept off the heap.
class Traceparent {
 public:
  Traceparent() = default;  // empty
  explicit Traceparent(const TraceContext& context);

  [[nodiscard]] std::string_view text() const { return {text_.data(), size_}; }
  // Requires: it is not empty.
  [[nodiscard]] std::string_view trace_id() const { return text().substr(3, 32); }
  [[nodiscard]] std::string_view span_id() const { return text().substr(36, 16); }

 private:
  std::array<char, 55> text_{};
  std::uint8_t size_ = 0;
};

// Both give a valid context or nothing.
std::optional<TraceContext> parse_traceparent(std::string_view text);
std::optional<TraceContext> parse_grpc_trace_bin(std::string_view bytes);

// The 29 bytes, before the base64 that they travel in.
std::string format_grpc_trace_bin(const TraceContext& context);

// Whatever passes either of these is safe as the value of an HTTP header.
bool is_tracestate(std::string_view text);
Status check_baggage(std::string_view text);  // the error is the text of the reply

}  // namespace pillion::telemetry
