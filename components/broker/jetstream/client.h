#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "components/async/scope.h"
#include "components/broker/jetstream/login.h"
#include "components/broker/jetstream/protocol.h"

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
    Route(Client& client, std::string_view subject, std::string_view queue_group,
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

  explicit Client(Endpoint endpoint);

  // One try, unless it is connected. Only before the first success is any error final.
  Task<Status> connect();
  // Why the last connection ended, or was not made.
  [[nodiscard]] const Error& loss() const { return loss_; }

  // Dropped if there is no connection.
  void send(const Packet& packet);

  // Sends the requests in order, and gives an answer or an error for each within seconds.
  Task<std::vector<Answer>> ask_all(std::vector<Packet> requests);
  Task<Answer> ask(Packet request);

 private:
  enum class State : std::uint8_t { kDown, kConnecting, kUp };
  struct Call;

  void dial();
  Task<> serve();
  Task<Status> reach_a_server();
  Task<> keep_writing();
  Task<Error> keep_reading();
  Status handle(Frame& frame);
  void answer(Packet& packet);
  void lose(const Error& error);

  // Whatever is appended in one turn of the loop leaves in one write. Requires: it is up.
  std::string& output();
  void ping(RouteId draining);
  [[nodiscard]] std::string name() const;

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
  std::deque<RouteId> pings_;  // for each that is unanswered, the route whose drain it ends
  std::size_t next_server_;
  std::optional<Login> login_;  // the latest
  Signal has_output_;
  Scope connection_;
};

// Whether this is the server's word that nobody listens to the subject of a request.
bool unheard(const Client::Answer& answer);

}  // namespace pillion::broker::jetstream
