#pragma once

#include <functional>
#include <set>
#include <string>

#include "components/broker/mqtt/link.h"

namespace pillion::broker::mqtt {

// Where a session keeps messages that would otherwise fill the server's window of unacked ones, as
// MQTT cannot hand a message back. Each is a retained message, $pillion/held/CLIENT/NAME, which no
// plain wildcard matches. It has a connection of its own, so a server that forbids all this harms
// nothing else.
class Annex {
 public:
  // Called for each message that the server shows it has: after put(), and after each connection.
  // A PUBACK would prove nothing, since a forbidden publish gets one too.
  using Receiver = std::function<void(const std::string& name, const Publish&)>;

  Annex(const Server& server, const std::string& client_id, Receiver receiver);

  // May come to nothing. Repeating it is harmless.
  void put(const std::string& name, const Publish& message);
  // Keeps trying for as long as this lives.
  void remove(const std::string& name);
  // Waits for the removals so far.
  Task<> finish(TimePoint deadline);

 private:
  Task<> run();
  void send(const std::string& name, std::string_view payload);
  void receive(const Publish& publish, PacketId id);

  std::string prefix_;
  Receiver receiver_;
  Link link_;
  std::set<std::string> removing_;
  Scope running_;
};

}  // namespace pillion::broker::mqtt
