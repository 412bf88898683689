#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "components/async/semaphore.h"
#include "components/broker/kafka/client.h"

namespace pillion::broker::kafka {

// Sends records, and matches the broker's answers to those who wait for them.
class Producer {
 public:
  Producer(const Options& options, std::unique_ptr<Client> client);

  Client& client() { return *client_; }

  // As Broker::publish.
  Task<std::vector<Status>> publish(std::span<const Message> messages);

 private:
  // Each record has a number, which its delivery report brings back.
  using Ticket = std::uintptr_t;
  struct Call;

  Task<> release_waves();
  Task<Status> send_alone(std::span<const Message> message);
  Task<std::vector<Status>> send_all(std::span<const Message> messages);
  Status send(const Message& message, Ticket ticket);
  void report(const rd_kafka_message_t& record);

  const Options& options_;
  std::map<Ticket, Call*> calls_;  // by their last ticket
  Ticket next_ticket_ = 0;
  std::size_t in_flight_ = 0;  // records, those of cancelled calls included
  Semaphore sending_{1};
  Signal gathering_;
  Signal wave_;
  Signal landed_;
  std::unique_ptr<Client> client_;
  Scope releasing_;
};

}  // namespace pillion::broker::kafka
