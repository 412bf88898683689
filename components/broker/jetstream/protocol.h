#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "components/base/metadata.h"
#include "components/base/result.h"

// The client protocol of core NATS, on bytes. It is spoken here, on the loop, because nats.c passes
// each message through three threads, which costs more than all else that is done with it.
namespace pillion::broker::jetstream {

inline constexpr std::string_view kPingLine = "PING\r\n";
inline constexpr std::string_view kPongLine = "PONG\r\n";

// A message of core NATS.
struct Packet {
  std::string subject;
  std::string reply;
  Metadata headers;  // with the server's status, if it gives one, as "Status"
  std::string body;
};

// Names a subscription of core NATS.
using RouteId = std::uint64_t;

// What a server sends.
struct Frame {
  enum class Type : std::uint8_t { kIncomplete, kMessage, kInfo, kPing, kPong, kOk, kError };

  Type type = Type::kIncomplete;
  std::size_t size = 0;   // in the input
  std::string_view text;  // of kInfo and kError
  RouteId route = 0;      // of kMessage, as is the packet
  Packet packet;
};

// The frame that `input` begins with. After an error the connection is of no more use.
Result<Frame> decode(std::string_view input);
Metadata decode_headers(std::string_view block);

// Appends nothing, and gives false, if headers and body are longer than `largest`.
// Requires: the subjects hold no blank, and the headers no line end.
bool encode_publish(std::string& out, const Packet& packet, std::size_t largest);
void encode_subscribe(std::string& out, RouteId route, std::string_view subject,
                      std::string_view queue_group);
void encode_unsubscribe(std::string& out, RouteId route);

}  // namespace pillion::broker::jetstream
