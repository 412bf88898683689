#include "components/broker/kafka/producer.h"

#include <tuple>

namespace pillion::broker::kafka {

// A publish() that waits. Reports for one that was cancelled find nobody.
struct Producer::Call {
  Call(Producer& producer, std::size_t count)
      : calls(producer.calls_), first(producer.next_ticket_), last(first + count - 1) {
    producer.next_ticket_ += count;
    calls.emplace(last, this);
  }
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call() { calls.erase(last); }

  std::map<Ticket, Call*>& calls;
  Ticket first;
  Ticket last;
  std::vector<Status> results;
  std::size_t unanswered = 0;
  Signal answered;
};

Producer::Producer(const Options& options, std::unique_ptr<Client> client)
    : options_(options), client_(std::move(client)) {
  client_->listen([this](rd_kafka_event_t& event) {
    while (const rd_kafka_message_t* record = lib().rd_kafka_event_message_next(&event)) {
      report(*record);
    }
  });
}

Task<std::vector<Status>> Producer::publish(std::span<const Message> messages) {
  if (messages.empty()) co_return std::vector<Status>();
  if (const Status& health = client_->health(); !health) {
    co_return std::vector<Status>(messages.size(), health);
  }
  Call call(*this, messages.size());
  for (const Message& message : messages) {
    call.results.push_back(send(message, call.first + call.results.size()));
    if (call.results.back()) ++call.unanswered;
  }
  while (call.unanswered > 0) co_await call.answered.wait();  // the library reports a timeout too
  co_return std::move(call.results);
}

Status Producer::send(const Message& message, Ticket ticket) {
  Result<Outgoing> record = Outgoing::of(message, options_.headers);
  if (!record) return record.error();
  const rd_kafka_resp_err_t code =
      lib().rd_kafka_producev(client_->native(),                                                 //
                              RD_KAFKA_VTYPE_TOPIC, message.topic.c_str(),                       //
                              RD_KAFKA_VTYPE_PARTITION, record->partition,                       //
                              RD_KAFKA_VTYPE_MSGFLAGS, RD_KAFKA_MSG_F_COPY,                      //
                              RD_KAFKA_VTYPE_KEY, record->key.data(), record->key.size(),        //
                              RD_KAFKA_VTYPE_VALUE, record->value.data(), record->value.size(),  //
                              RD_KAFKA_VTYPE_HEADERS, record->headers.get(),                     //
                              RD_KAFKA_VTYPE_OPAQUE, reinterpret_cast<void*>(ticket),            //
                              RD_KAFKA_VTYPE_END);
  if (code == RD_KAFKA_RESP_ERR_NO_ERROR) std::ignore = record->headers.release();
  return to_status(code);
}

void Producer::report(const rd_kafka_message_t& record) {
  const auto ticket = reinterpret_cast<Ticket>(record._private);
  const auto found = calls_.lower_bound(ticket);
  if (found == calls_.end() || found->second->first > ticket) return;
  Call& call = *found->second;
  call.results[ticket - call.first] = to_status(record.err);
  if (--call.unanswered == 0) call.answered.notify();
}

}  // namespace pillion::broker::kafka
