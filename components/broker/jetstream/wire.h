#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "components/base/metadata.h"
#include "components/base/result.h"

namespace pillion::broker::jetstream {

// Where the servers are, and who we are to them.
struct Endpoint {
  std::vector<std::string> urls;  // may hold credentials
  std::string hosts;              // the same without them, for messages
  bool tls = false;               // insist on it; a server that asks for it gets it anyway
  std::string client_name;
  std::string token;
  std::string jwt;
  std::string seed;
  std::string certificate_file;
  std::string key_file;
};

// A message of core NATS.
struct Packet {
  std::string subject;
  std::string reply;
  Metadata headers;
  std::string body;
};

// Names a subscription of core NATS.
using RouteId = std::uint64_t;

// One connection of nats.c, which is never made again once it is lost. The library blocks, so a
// thread drives it and trades whole batches of commands and events with the loop.
class Wire {
 public:
  struct Listen {
    RouteId route;
    std::string subject;
    std::string queue_group;
  };
  // Ends a route once all that the server sent on it has arrived.
  struct Drain {
    RouteId route;
  };
  // Ends a route at once, if need be, and frees it.
  struct Forget {
    RouteId route;
  };
  using Command = std::variant<Packet, Listen, Drain, Forget>;

  struct Connected {};
  struct Arrived {
    RouteId route;
    Packet packet;
  };
  // A packet that could not be sent.
  struct Refused {
    std::string reply;
    Error error;
  };
  // A route was drained or forgotten, or the connection is lost.
  struct Ended {
    RouteId route;
  };
  struct Failed {
    Error error;
  };
  using Event = std::variant<Connected, Arrived, Refused, Ended, Failed>;

  // Loads the library, and checks what can be checked without a server. Call it before all else.
  static Status prepare(const Endpoint& endpoint);

  // Starts to connect. `handler` is called on the loop, and must not destroy this.
  Wire(Endpoint endpoint, std::function<void(Event&)> handler);
  Wire(const Wire&) = delete;
  Wire& operator=(const Wire&) = delete;
  ~Wire();

  // Commands are carried out in order.
  void submit(Command command);

 private:
  class Exchange;
  class Worker;

  std::shared_ptr<Exchange> exchange_;
};

}  // namespace pillion::broker::jetstream
