#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "components/async/semaphore.h"
#include "components/broker/broker.h"
#include "components/broker/jetstream/client.h"

namespace pillion::broker::jetstream {

// What the component says of streams and consumers. Zero and empty leave it to us or the server.
struct Layout {
  std::string api_prefix;  // with its last dot
  std::string stream;
  std::string durable;
  std::string queue_group;
  std::string deliver_policy;  // in the server's words
  std::int64_t start_sequence = 0;
  std::string start_time;
  Duration ack_wait{};
  std::int64_t max_deliver = 0;
  std::vector<Duration> backoff;
  std::int64_t max_ack_pending = 0;
  std::int64_t replicas = 0;
  bool memory_storage = false;
  std::int64_t rate_limit = 0;
  bool flow_control = false;
  Duration heartbeat{};
};

// A push consumer as the server has it.
struct Durable {
  std::string stream;
  std::string name;
  std::string filter;
  std::string deliver_subject;
  std::string queue_group;
  Duration lease{};                  // the shortest wait for an ack
  std::int64_t max_deliver = 0;      // no limit unless positive
  std::int64_t max_ack_pending = 0;  // the same
  bool bound = false;                // someone listens
  std::int64_t last_delivered = 0;   // a sequence of the stream
  std::int64_t last_serial = 0;      // see Receipt
  std::int64_t acked_through = 0;    // a sequence of the stream
  std::int64_t unacked = 0;
  std::int64_t undelivered = 0;
  std::string config;  // JSON
};

// JetStream's API: finds streams and consumers, and creates the missing ones. It never changes a
// consumer, nor a stream that is someone else's.
class Catalog {
 public:
  Catalog(Client& client, Layout layout) : client_(client), layout_(std::move(layout)) {}

  // Sees to it that some stream stores what is published to `topic`.
  Task<Status> provide_storage(std::string topic);
  Task<Result<Durable>> provide_durable(ConsumerOptions options);
  // Warns of each setting that `durable` was made without.
  void compare(const Durable& durable, const ConsumerOptions& options) const;

  // Nothing if there is no such consumer.
  Task<Result<std::optional<Durable>>> find(std::string stream, std::string name);
  Task<Status> remove(Durable durable);

  // The server counts every delivery towards a consumer's limit, even one to a replica that stopped
  // before it called its app, and then only announces that it has given the message up. This gives
  // a consumer that has no limit, on a stream that keeps those announcements.
  Task<Result<Durable>> provide_rescue(Durable durable);

  struct Stored {
    Packet packet;
    std::int64_t stored_at = 0;  // as in a Position
  };
  // Nothing for a message that the stream no longer has.
  using Messages = std::vector<std::optional<Stored>>;
  Task<Result<Messages>> read(std::string stream, std::vector<std::int64_t> sequences);

 private:
  // An answer's JSON; nothing if it says that there is no such thing.
  using Reply = Result<std::optional<std::string>>;

  Task<Reply> call(std::string operation, std::string body = {});
  Task<Result<std::vector<std::string>>> streams_of(std::string topic);
  Task<Result<std::string>> provide_stream(std::string topic, std::vector<std::string> candidates);
  Task<Status> create_stream(std::string name, std::string topic);
  Task<Status> extend_stream(std::string name, std::string info, std::string topic);
  Task<Result<Durable>> find_or_create(std::string stream, ConsumerOptions options);
  Task<Result<Durable>> create(std::string stream, std::string name, ConsumerOptions options);
  [[nodiscard]] std::string consumer_config(const std::string& stream, const std::string& name,
                                            const ConsumerOptions& options) const;
  [[nodiscard]] Status check(const Durable& durable, const ConsumerOptions& options) const;

  Client& client_;
  Layout layout_;
  Semaphore turn_{1};  // to create a consumer that exists is to change it, so look and create alone
};

// The JSON of JetStream's answer, or the refusal in it.
Result<std::string> accepted(Client::Answer answer);

}  // namespace pillion::broker::jetstream
