// The input is what a NATS server sends; and, as two parts, a header's value and a message's body.

#include "components/base/text.h"
#include "components/broker/jetstream/protocol.h"
#include "tests/fuzz/target.h"

namespace pillion::fuzz {
namespace {

namespace nats = broker::jetstream;

bool same(const nats::Packet& a, const nats::Packet& b) {
  return a.subject == b.subject && a.reply == b.reply && a.headers == b.headers && a.body == b.body;
}

void check_frame(const nats::Frame& frame, std::string_view bytes) {
  for (std::size_t size = 0; size < bytes.size(); size += 1 + size / 8) {
    const Result<nats::Frame> part = nats::decode(bytes.substr(0, size));
    require(part && part->type == nats::Frame::Type::kIncomplete,
            "a frame is read only once it is whole");
  }
  const Result<nats::Frame> alone = nats::decode(bytes);
  require(alone && alone->type == frame.type && alone->text == frame.text &&
              alone->route == frame.route && same(alone->packet, frame.packet),
          "what follows a frame does not count");
  require(frame.type != nats::Frame::Type::kMessage || bytes.ends_with(frame.packet.body + "\r\n"),
          "the body is the rest of the frame");
}

void check_frames(std::string_view bytes) {
  for (;;) {
    const Result<nats::Frame> frame = nats::decode(bytes);
    if (!frame || frame->type == nats::Frame::Type::kIncomplete) return;
    require(frame->size > 0 && frame->size <= bytes.size(), "a frame lies in its bytes");
    check_frame(*frame, bytes.substr(0, frame->size));
    bytes.remove_prefix(frame->size);
  }
}

// A server passes a publish on under another verb, with a route after the subject.
void check_relay(std::string_view value, std::string_view body) {
  nats::Packet sent{.subject = "s", .reply = "r", .body = std::string(body)};
  value = trim(value.substr(0, value.find_first_of("\r\n")));
  if (!value.empty()) sent.headers.emplace("Name", value);
  std::string bytes;
  require(nats::encode_publish(bytes, sent, 1U << 20U), "a small message is written");
  bytes.replace(bytes.find("PUB s"), 5, "MSG s 1");
  const Result<nats::Frame> frame = nats::decode(bytes);
  require(frame && frame->size == bytes.size() && same(frame->packet, sent),
          "a message comes back");
}

void check_nats(std::string_view input) {
  check_frames(input);
  const auto [value, body] = halves(input);
  check_relay(value, body);
}

}  // namespace

Target nats_target() {
  return {
      check_nats,
      {"INFO {\"max_payload\":1}\r\nPING\r\npong\r\n+OK\r\n-ERR 'Stale Connection'\r\n",
       "MSG a.b 1 2\r\nhi\r\nMSG a\t2 reply 0\r\n\r\n",
       "HMSG a 3 r 18 20\r\nNATS/1.0\r\nA: b\r\n\r\nhi\r\nPING\r\n",
       "HMSG a 4 28 28\r\nNATS/1.0 404 No Messages\r\n\r\n\r\n", join("a: b", "\r\n\r\nMSG")},
      {"MSG ", "HMSG ", "NATS/1.0", "\r\n", "Status:", " 0", "-1", "9223372036854775807", "\f"}};
}

}  // namespace pillion::fuzz
