#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "components/async/signal.h"
#include "components/broker/jetstream/wire.h"

namespace pillion::broker::jetstream {

// Core NATS on the loop: requests and subscriptions over one connection, which is made again
// whenever a call finds it lost. Every wait may be cancelled.
class Client {
 public:
  using Answer = Result<Packet>;

  // A subscription. It ends with the connection that it was made on.
  class Route {
   public:
    // `changed` is notified when it ends. Neither it nor `client` may go before this does.
    Route(Client& client, std::string subject, std::string queue_group,
          std::function<void(Packet&)> handler, Signal& changed);
    Route(const Route&) = delete;
    Route& operator=(const Route&) = delete;
    ~Route();

    // Makes the server stop, and waits for what is on its way.
    Task<> drain();
    [[nodiscard]] bool ended() const { return ended_; }

   private:
    friend class Client;
    void end();

    Client& client_;
    RouteId id_;
    std::function<void(Packet&)> handler_;
    Signal& changed_;
    bool draining_ = false;
    bool ended_ = false;
  };

  explicit Client(Endpoint endpoint) : endpoint_(std::move(endpoint)) {}

  // One try, unless it is connected. Only before the first success is any error final.
  Task<Status> connect();
  // Why the last connection ended, or was not made.
  [[nodiscard]] const Error& loss() const { return loss_; }

  // Dropped if there is no connection.
  void send(Packet packet);

  // Sends the requests in order, and gives an answer or an error for each within seconds.
  Task<std::vector<Answer>> ask_all(std::vector<Packet> requests);
  Task<Answer> ask(Packet request);

 private:
  enum class State : std::uint8_t { kDown, kConnecting, kUp };
  struct Call;

  void dial();
  void lose(const Error& error);
  void answer(std::string_view reply, Answer answer);

  void handle(const Wire::Connected& connected);
  void handle(Wire::Arrived& arrived);
  void handle(const Wire::Refused& refused);
  void handle(const Wire::Ended& ended);
  void handle(const Wire::Failed& failed);

  Endpoint endpoint_;
  State state_ = State::kDown;
  bool ever_up_ = false;
  Error loss_;
  TimePoint dialed_at_ = TimePoint::min();
  Signal state_changed_;
  std::string inbox_;  // a request's number follows it in the subject of its answer
  std::int64_t next_request_ = 0;
  std::map<std::int64_t, Call*> calls_;  // by their first request
  RouteId last_route_ = 0;
  std::map<RouteId, Route*> routes_;
  std::optional<Wire> wire_;
};

// Whether this is the server's word that nobody listens to the subject of a request.
bool unheard(const Client::Answer& answer);

}  // namespace pillion::broker::jetstream
