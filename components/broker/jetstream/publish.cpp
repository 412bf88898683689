#include "components/broker/jetstream/publish.h"

#include <map>

#include "cloudevents/json.h"
#include "components/broker/jetstream/format.h"

namespace pillion::broker::jetstream {
namespace {

Status check_destination(const std::string& topic) {
  if (has_wildcard(topic)) return Error::invalid("topic " + topic + " has a wildcard");
  return check_topic(topic);
}

Packet packet_of(const Message& message, bool with_id) {
  Packet packet{
      .subject = message.topic, .headers = headers_of(message.metadata), .body = message.body};
  if (!with_id) return packet;
  const std::optional<json::Value> id = json::parse(message.body).value.find("id");
  std::string text = id ? id->string() : "";
  if (fits_header(text) && text.size() <= 1024) packet.headers.emplace(kIdHeader, std::move(text));
  return packet;
}

bool is_duplicate(const Client::Answer& answer) {
  return answer && json::parse(answer->body).value.field("duplicate").is_true();
}

Status result_of(Client::Answer answer, const std::string& topic) {
  if (unheard(answer)) return Error::unavailable("no stream stores topic " + topic);
  const Result<std::string> ack = accepted(std::move(answer));
  if (!ack) return ack.error();
  if (json::parse(*ack).value.find("stream")) return {};
  return Error::unavailable("something other than a stream answers on topic " + topic);
}

// One call's messages on their way.
class Batch {
 public:
  Batch(Client& client, Catalog& catalog, std::span<const Message> messages)
      : client_(client), catalog_(catalog), messages_(messages), with_id_(messages.size() == 1) {
    results_.reserve(messages.size());
    for (const Message& message : messages) {
      results_.push_back(check_destination(message.topic));
      if (results_.back()) due_.push_back(results_.size() - 1);
    }
  }

  Task<std::vector<Status>> run() {
    co_await send();
    if (!due_.empty()) {
      co_await provide_streams();
      co_await send();
    }
    co_return std::move(results_);
  }

 private:
  // Those that no stream heard stay due.
  Task<> send() {
    const std::vector<std::size_t> sent = std::exchange(due_, {});
    std::vector<Packet> packets;
    packets.reserve(sent.size());
    for (const std::size_t i : sent) packets.push_back(packet_of(messages_[i], with_id_));
    std::vector<Client::Answer> answers = co_await client_.ask_all(std::move(packets));
    if (with_id_ && !sent.empty() && is_duplicate(answers[0])) {
      answers[0] = co_await client_.ask(packet_of(messages_[0], false));
    }
    for (std::size_t n = 0; n < sent.size(); ++n) {
      if (unheard(answers[n])) due_.push_back(sent[n]);
      results_[sent[n]] = result_of(std::move(answers[n]), messages_[sent[n]].topic);
    }
  }

  Task<> provide_streams() {
    std::map<std::string, Status> provided;
    const std::vector<std::size_t> homeless = std::exchange(due_, {});
    for (const std::size_t i : homeless) {
      const auto [entry, first] = provided.try_emplace(messages_[i].topic);
      if (first) entry->second = co_await catalog_.provide_storage(messages_[i].topic);
      if (entry->second) {
        due_.push_back(i);
      } else {
        results_[i] = entry->second;
      }
    }
  }

  Client& client_;
  Catalog& catalog_;
  std::span<const Message> messages_;
  // A stream discards a message whose id it has seen lately, be it a dead letter or another event,
  // and that one goes again without the id. Among several it would lose its place, so they have
  // none.
  bool with_id_;
  std::vector<Status> results_;
  std::vector<std::size_t> due_;
};

}  // namespace

Task<std::vector<Status>> publish(Client& client, Catalog& catalog,
                                  std::span<const Message> messages) {
  Batch batch(client, catalog, messages);
  co_return co_await batch.run();
}

}  // namespace pillion::broker::jetstream
