#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "components/base/metadata.h"
#include "components/base/result.h"

// How topics, names and metadata are spelled in NATS.
namespace pillion::broker::jetstream {

inline constexpr std::string_view kIdHeader = "Nats-Msg-Id";

// A '%' that no two hex digits follow stays as it is.
std::string percent_decoded(std::string_view text);

// Whether `topic` is a subject that an app may use. It may hold wildcards.
Status check_topic(std::string_view topic);
bool has_wildcard(std::string_view subject);
// Whether `filter` matches all that `subject` does.
bool covers(std::string_view filter, std::string_view subject);

// Whether a stream, a consumer or a queue group may be called so.
bool is_name(std::string_view text);
// Twelve hex digits that depend on `text` alone. Consumers are found by them: they never change.
std::string digest(std::string_view text);
// A name that resembles its parts, and is no other parts' name.
std::string derive_name(std::string_view first, std::string_view second = {});

// Whether a header can hold this unchanged, and without the server taking it for an order.
bool fits_header(std::string_view value);
// Each pair becomes a header if it can. The rest share one, percent-encoded.
Metadata headers_of(const Metadata& metadata);
// The reverse, without the server's own headers.
Metadata metadata_of(Metadata headers);

// A message's place in its stream. The time tells it from one in an earlier stream of that name.
struct Position {
  std::int64_t sequence = 0;
  std::int64_t stored_at = 0;  // nanoseconds since 1970

  auto operator<=>(const Position&) const = default;
};

// What the subject for a delivery's ack tells of it.
struct Receipt {
  Position position;
  std::int64_t deliveries = 0;  // of this message, this one included
  std::int64_t serial = 0;      // among all deliveries of the consumer

  static std::optional<Receipt> parse(std::string_view ack_subject);
};

}  // namespace pillion::broker::jetstream
