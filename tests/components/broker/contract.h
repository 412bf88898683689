#pragma once

#include <memory>
#include <string>
#include <vector>

#include "components/broker/broker.h"

// What every driver must do. A driver's test program links pillion_broker_contract and defines
// kFeatures and make_harness(); the cases that apply then run beside its own.
namespace pillion::broker::contract {

struct Features {
  // Replicas share messages, and a group keeps its backlog while it has no consumer.
  bool durable = false;
  // Harness::stop() and start() work.
  bool stoppable = false;
  // Capabilities::parks.
  bool parks = false;
  // How long a crashed consumer keeps its messages, as the harness sets it up. Keep it short.
  Duration lease{};
  // Every case uses the same server, which the harness keeps in a static. The cases then see it
  // through isolated(), and make_harness() starts it again if a failed case left it stopped.
  bool shared_server = false;
  // Harness::make_with_password() works.
  bool authenticates = false;
  // Every delivery has an `identity`, and a `published_at`.
  bool identifies = false;
  bool dates = false;

  // What a broker may lack.
  bool any_topic_name = true;    // else only letters, digits, '-' and '_' are tried
  bool carries_metadata = true;  // Message::metadata arrives
  bool counts_backlog = true;    // Consumer::backlog() knows, to the message
  bool any_replica = true;       // a message goes to whoever asks, not to a partition's owner
};

// A broker for one test case, empty unless it is shared. It is made and destroyed on the loop.
class Harness {
 public:
  virtual ~Harness() = default;

  // A driver that is not yet open. Each call gives another replica.
  virtual std::unique_ptr<Broker> make() = 0;
  // The same, with a password or token that the broker does not accept.
  virtual std::unique_ptr<Broker> make_with_password(const std::string& /*wrong*/) { return {}; }

  // Put the broker out of reach, and bring it back with all that it had.
  virtual Task<> stop() { co_return; }
  virtual Task<> start() { co_return; }
};

// Define it constexpr: it is read while the test cases register.
extern const Features kFeatures;
Task<std::unique_ptr<Harness>> make_harness();

// Steps that a driver's own cases may use too. Each fails the test if the driver does.

using Bodies = std::vector<std::string>;

// "0", "1", ...
Bodies numbers(std::size_t count);
Bodies bodies_of(const std::vector<Delivery>& deliveries);

// `broker`, with `prefix` before every topic and group, and taken off again in deliveries.
std::unique_ptr<Broker> isolated(std::unique_ptr<Broker> broker, std::string prefix);
// Lower-case letters and digits that no other call gives.
std::string unique_prefix();

Task<std::unique_ptr<Broker>> opened(std::unique_ptr<Broker> broker);
Task<std::unique_ptr<Consumer>> subscribe(Broker& broker, std::string topic = "orders",
                                          std::string group = "billing");
Task<std::unique_ptr<Consumer>> subscribe_with(Broker& broker, ConsumerOptions options);
// Gives the broker's answer, whatever it is.
Task<Status> try_publish(Broker& broker, std::string body, std::string topic = "orders");
Task<> publish(Broker& broker, std::string body, std::string topic = "orders");
Task<> publish_all(Broker& broker, Bodies bodies, std::string topic = "orders");
// Exactly `count` deliveries, asking again after an error as the port prescribes.
Task<std::vector<Delivery>> take(Consumer& consumer, std::size_t count);
Task<Delivery> take_one(Consumer& consumer);
Task<> settle(Consumer& consumer, DeliveryId id, Verdict verdict);
Task<> park(Consumer& consumer, DeliveryId id, Duration delay, int attempts);
// Takes and acks exactly `count` messages.
Task<Bodies> consume(Consumer& consumer, std::size_t count);
Task<> expect_next(Consumer& consumer, std::string body);
Task<> expect_nothing(Consumer& consumer, Duration span = 200ms);

}  // namespace pillion::broker::contract
