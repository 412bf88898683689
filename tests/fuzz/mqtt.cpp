// The input is what a server sends; and, as two parts, a topic and a message's body.

#include "cloudevents/json.h"
#include "components/broker/mqtt/format.h"
#include "components/broker/mqtt/packet.h"
#include "tests/fuzz/target.h"

namespace pillion::fuzz {
namespace {

namespace wire = broker::mqtt;

auto essence(const wire::Packet& packet) {
  const wire::Publish& publish = packet.publish;
  return std::tuple(packet.type, packet.id, packet.code, packet.session_present, publish.topic,
                    publish.payload, publish.qos, publish.retain);
}

void check_packet(const wire::Packet& packet, std::string_view bytes) {
  for (std::size_t size = 0; size < bytes.size(); size += 1 + size / 8) {
    const Result<wire::Packet> part = wire::decode(bytes.substr(0, size));
    require(part && part->size == 0, "a packet is read only once it is whole");
  }
  const Result<wire::Packet> alone = wire::decode(bytes);
  require(alone && essence(*alone) == essence(packet), "what follows a packet does not count");

  std::string written;
  if (packet.type == wire::Type::kPublish) {
    require(packet.publish.qos <= 2 && (packet.id == 0) == (packet.publish.qos == 0),
            "a message has an id if it must be acked");
    require(bytes.ends_with(packet.publish.payload), "the payload is the rest of the packet");
    wire::encode_publish(written, packet.publish, packet.id);
  } else if (packet.type >= wire::Type::kPuback && packet.type <= wire::Type::kPubcomp) {
    wire::encode_ack(written, packet.type, packet.id);
  } else {
    return;
  }
  const Result<wire::Packet> again = wire::decode(written);
  require(again && again->size == written.size() && essence(*again) == essence(packet),
          "a packet comes back");
}

void check_packets(std::string_view bytes) {
  for (;;) {
    const Result<wire::Packet> packet = wire::decode(bytes);
    if (!packet || packet->size == 0) return;
    require(packet->size <= bytes.size(), "a packet lies in its bytes");
    check_packet(*packet, bytes.substr(0, packet->size));
    bytes.remove_prefix(packet->size);
  }
}

void check_topics(std::string_view filter, std::string_view topic) {
  const bool is_filter = wire::check_filter(filter).ok();
  if (!wire::check_topic(topic)) return;
  require(wire::check_filter(topic) && wire::matches(topic, topic), "a topic is its own filter");
  require(wire::matches("#", topic) != topic.starts_with('$'), "# takes all but $ topics");
  if (is_filter && !has(filter, "+") && !has(filter, "#")) {
    require(wire::matches(filter, topic) == (filter == topic), "a plain filter is one topic");
  }
}

void check_metadata(std::string_view text, std::string_view body) {
  require(wire::unescape(wire::escape(text)) == text, "escaped text comes back");

  broker::Message foreign{.body = std::string(body)};
  wire::take_metadata(foreign);
  require(foreign.body == body || (has(body, "pillionmetadata") && json::parse(foreign.body)),
          "only our own attribute comes off");

  const broker::Message sent{.body = std::string(body),
                             .metadata = {{"k" + std::string(text), std::string(text)}}};
  const std::optional<std::string> carrier = wire::with_metadata(sent);
  if (!carrier) return;
  require(static_cast<bool>(json::parse(*carrier)), "an event with metadata is still JSON");
  broker::Message received{.body = *carrier};
  wire::take_metadata(received);
  require(received.body == sent.body && received.metadata == sent.metadata,
          "a body and its metadata come back");
}

void check_mqtt(std::string_view input) {
  check_packets(input);
  const auto [first, second] = halves(input);
  check_topics(first, second);
  check_metadata(first, second);
}

}  // namespace

Target mqtt_target() {
  using namespace std::string_literals;
  return {check_mqtt,
          {"\x20\2\1\0\x90\3\0\1\x80\xB0\2\0\2\xD0\0"s, "\x40\2\0\1\x50\2\0\2\x62\2\0\3\x70\2\1\0"s,
           "\x31\6\0\3a/bx\x3C\7\0\1t\0\7hi"s, "\x32\x85\1\0\1t\0\1"s + std::string(128, 'x'),
           join("$share/g/a/+/#", "a/\xC3\xA9/c"), join("a=b&c %", R"({"specversion":"1.0"} )"),
           join("a", R"({"specversion":1,"pillionmetadata":"1&a=%20&b="})")},
          {"$share/", "$SYS", "/+", "/#", "\xFF\xFF\xFF\x7F", "\xEF\xBF\xBF", "\xEF\xB7\x90",
           R"(,"pillionmetadata":"1&)", "\"specversion\":", "\"}", "%00", "\f"}};
}

}  // namespace pillion::fuzz
