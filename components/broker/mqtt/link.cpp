#include "components/broker/mqtt/link.h"

#include <fmt/core.h>

#include "components/base/random.h"

namespace pillion::broker::mqtt {
namespace {

constexpr std::uint16_t kKeepAliveSeconds = 30;
constexpr Duration kPingInterval = 3s;
constexpr Duration kConnectPatience = 5s;
constexpr std::size_t kMostAsked = 1000;
// MQTT 3.1.1 cannot refuse a publish, so a server may drop those beyond its window.
constexpr std::size_t kMostUnreleased = 20;

Error refusal(std::uint8_t code) {
  switch (code) {
    case 1:
      return Error::invalid("it does not speak MQTT 3.1.1");
    case 2:
      return Error::invalid("it does not accept the client ID, which is consumerID");
    case 4:
    case 5:
      return Error::invalid("not authorized; check the user and password in url");
    default:
      return Error::unavailable(fmt::format("it refuses connections with code {}", code));
  }
}

std::shared_ptr<Answer> failed(const Status& status) {
  auto answer = std::make_shared<Answer>();
  answer->status = status;
  answer->known.set();
  return answer;
}

}  // namespace

Task<Status> Answer::wait(TimePoint deadline) {
  const bool came = co_await known.wait(deadline);
  if (!came) co_return Error::timeout("the MQTT server did not answer in time");
  co_return status;
}

// A server takes a publish for a repeat if a crashed client left one of that id unreleased, so ids
// start anywhere.
Link::Link(const Server& server, std::string client_id, bool clean, Receiver receiver)
    : server_(server),
      client_id_(std::move(client_id)),
      clean_(clean),
      receiver_(std::move(receiver)),
      last_id_(static_cast<PacketId>(random_bits())) {}

Task<Result<bool>> Link::connect() {
  const Result<Packet> greeting = co_await greet(deadline_in(kConnectPatience));
  if (!greeting) {
    stream_.reset();
    status_ = greeting.error().in("MQTT server " + server_.address.text());
    co_return status_.error();
  }
  stream_->consume(greeting->size);
  status_ = {};
  if (!greeting->session_present) unreleased_.clear();
  for (const PacketId id : unreleased_) encode_ack(output(), Type::kPubrel, id);
  co_return greeting->session_present;
}

Task<Result<Packet>> Link::greet(TimePoint deadline) {
  const TlsContext* tls = server_.tls ? &*server_.tls : nullptr;
  Result<Stream> stream = co_await Stream::connect(server_.address, tls, deadline);
  if (!stream) co_return stream.error();
  stream_ = *std::move(stream);
  encode_connect(stream_->output(),
                 {client_id_, server_.user, server_.password, clean_, kKeepAliveSeconds});
  stream_->send();
  for (;;) {
    const Status filled = co_await stream_->fill(deadline);
    if (!filled) co_return filled.error();
    Result<Packet> packet = decode(stream_->input());
    if (!packet) co_return packet;
    if (packet->size == 0) continue;
    if (packet->type != Type::kConnack) co_return Error::unavailable("it sent no CONNACK");
    if (packet->code != 0) co_return refusal(packet->code);
    co_return packet;
  }
}

Task<> Link::serve() {
  Scope helpers;
  helpers.spawn(write());
  helpers.spawn(keep_alive());
  const Error error = co_await read();
  helpers.cancel();
  stream_.reset();
  status_ = Error::unavailable(
      fmt::format("lost the MQTT server {}: {}", server_.address.text(), error.message));

  auto waiting = std::exchange(pings_, {});
  if (next_ping_) waiting.push_back(std::exchange(next_ping_, {}));
  for (auto& [id, answer] : std::exchange(asked_, {})) waiting.push_back(std::move(answer));
  for (const auto& answer : waiting) {
    answer->status = status_;
    answer->known.set();
  }
  answered_.notify();
}

Task<Error> Link::read() {
  for (;;) {
    while (paused_ && stream_->open()) co_await resumed_.wait(deadline_in(kPingInterval));
    const Result<Packet> packet = decode(stream_->input());
    if (!packet) co_return packet.error();
    if (packet->size > 0) {
      handle(*packet);
      stream_->consume(packet->size);
      continue;
    }
    const Status filled = co_await stream_->fill(deadline_in(kPingInterval + kPatience));
    if (!filled) co_return filled.error();
  }
}

Task<> Link::write() {
  for (;;) {
    if (next_ping_) {
      encode_ping(stream_->output());
      pings_.push_back(std::exchange(next_ping_, {}));
    }
    stream_->send();
    co_await written_.wait();
  }
}

Task<> Link::keep_alive() {
  for (;;) {
    co_await sleep_for(kPingInterval);
    ping();
  }
}

void Link::handle(const Packet& packet) {
  switch (packet.type) {
    case Type::kPublish:
      return receiver_(packet.publish, packet.id);
    case Type::kPubrec:
      return encode_ack(output(), Type::kPubrel, packet.id);
    case Type::kPubrel:
      return encode_ack(output(), Type::kPubcomp, packet.id);
    case Type::kPingresp:
      if (pings_.empty()) return;
      pings_.front()->known.set();
      pings_.erase(pings_.begin());
      return answered_.notify();
    default:
      return answer(packet);
  }
}

void Link::answer(const Packet& packet) {
  unreleased_.erase(packet.id);
  answered_.notify();
  const auto entry = asked_.extract(packet.id);
  if (!entry) return;
  Answer& answer = *entry.mapped();
  answer.granted_qos = packet.code;
  if (packet.code > 2) answer.status = Error::unavailable("the MQTT server refuses the filter");
  answer.known.set();
}

Task<bool> Link::room(std::uint8_t qos, TimePoint deadline) {
  while (status_ && (asked_.size() + pings_.size() >= kMostAsked ||
                     (qos == 2 && unreleased_.size() >= kMostUnreleased))) {
    const bool woken = co_await answered_.wait(deadline);
    if (!woken) co_return false;
  }
  co_return true;
}

template <class Encode>
std::shared_ptr<Answer> Link::request(Encode encode) {
  if (!status_) return failed(status_);
  if (asked_.size() >= UINT16_MAX - kMostUnreleased) {
    return failed(Error::unavailable("the MQTT server has left too many packets unanswered"));
  }
  ++last_id_;
  while (last_id_ == 0 || asked_.contains(last_id_) || unreleased_.contains(last_id_)) ++last_id_;
  encode(last_id_);
  return asked_[last_id_] = std::make_shared<Answer>();
}

std::shared_ptr<Answer> Link::publish(const Publish& publish) {
  if (publish.qos == 0) {
    if (status_) encode_publish(output(), publish, 0);
    return ping();
  }
  return request([&](PacketId id) {
    encode_publish(output(), publish, id);
    if (publish.qos == 2) unreleased_.insert(id);
  });
}

std::shared_ptr<Answer> Link::subscribe(std::string_view filter, std::uint8_t qos) {
  return request([&](PacketId id) { encode_subscribe(output(), filter, qos, id); });
}

std::shared_ptr<Answer> Link::unsubscribe(std::string_view filter) {
  return request([&](PacketId id) { encode_unsubscribe(output(), filter, id); });
}

std::shared_ptr<Answer> Link::ping() {
  if (!status_) return failed(status_);
  if (!next_ping_) next_ping_ = std::make_shared<Answer>();
  written_.notify();
  return next_ping_;
}

void Link::ack(PacketId id, std::uint8_t qos) {
  if (qos > 0) encode_ack(output(), qos == 1 ? Type::kPuback : Type::kPubrec, id);
}

void Link::set_paused(bool paused) {
  paused_ = paused;
  if (!paused) resumed_.notify();
}

std::string& Link::output() {
  written_.notify();
  return stream_->output();
}

}  // namespace pillion::broker::mqtt
