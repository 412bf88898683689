#include "components/broker/mqtt/annex.h"

#include "components/base/backoff.h"
#include "components/base/log.h"
#include "components/broker/mqtt/format.h"

namespace pillion::broker::mqtt {
namespace {

// A stored message is this, and then a PUBLISH packet.
constexpr std::string_view kStoredVersion = "1";

}  // namespace

Annex::Annex(const Server& server, const std::string& client_id, Receiver receiver)
    : prefix_("$pillion/held/" + escape(client_id) + '/'),
      receiver_(std::move(receiver)),
      link_(server, client_id + ".held", true, std::bind_front(&Annex::receive, this)) {
  running_.spawn(run());
}

void Annex::put(const std::string& name, const Publish& message) {
  std::string stored(kStoredVersion);
  encode_publish(stored,
                 {.topic = message.topic, .payload = message.payload, .retain = message.retain}, 0);
  send(name, stored);
}

void Annex::remove(const std::string& name) {
  removing_.insert(name);
  send(name, {});
}

Task<> Annex::finish(TimePoint deadline) {
  if (removing_.empty()) co_return;
  const std::shared_ptr<Answer> answer = link_.ping();
  co_await answer->known.wait(deadline);
}

Task<> Annex::run() {
  constexpr Backoff kBackoff{.first = 200ms, .longest = 30s};
  for (int failures = 1;; ++failures) {
    const Result<bool> connected = co_await link_.connect();
    if (connected) {
      link_.subscribe(prefix_ + '+', 1);
      for (const std::string& name : removing_) send(name, {});
      const TimePoint start = now();
      co_await link_.serve();
      if (now() - start > kBackoff.longest) failures = 1;
    }
    log::debug("MQTT client {} keeps trying: {}", link_.client_id(),
               link_.status().error().message);
    co_await sleep_for(kBackoff.after(failures));
  }
}

// An empty payload removes a retained message.
void Annex::send(const std::string& name, std::string_view payload) {
  link_.publish({.topic = prefix_ + name, .payload = payload, .qos = 1, .retain = true});
}

void Annex::receive(const Publish& publish, PacketId id) {
  link_.ack(id, publish.qos);
  if (!publish.topic.starts_with(prefix_)) return;
  const std::string name(publish.topic.substr(prefix_.size()));
  if (publish.payload.empty()) {
    removing_.erase(name);
    return;
  }
  if (removing_.contains(name)) return;
  const Result<Packet> packet = decode(publish.payload.substr(kStoredVersion.size()));
  if (publish.payload.starts_with(kStoredVersion) && packet && packet->type == Type::kPublish) {
    receiver_(name, packet->publish);
  } else {
    log::warn("MQTT topic {} is left as it is: this version cannot read it", publish.topic);
  }
}

}  // namespace pillion::broker::mqtt
