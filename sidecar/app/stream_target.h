#pragma once

#include <map>
#include <string>

#include "components/async/signal.h"
#include "sidecar/delivery/target.h"

namespace pillion::app {

// The app's end of a streaming subscription. Its subscription may outlive the gRPC call, so this
// touches no transport: the call's handler takes events from it, and gives it the answers.
class StreamTarget final : public delivery::Target {
 public:
  // Waits for the next serialized message to write.
  Task<std::string> next_event();
  // The app's answer to the event with that CloudEvent id; false if none waits for one.
  bool answer(const std::string& id, delivery::Reply reply);
  // The stream is gone: what it has not answered goes back to the broker.
  void close();

  Task<std::vector<delivery::Reply>> deliver(const delivery::Call& call) override;
  Task<> until_up() override { co_return; }
  Semaphore& call_slots() override { return call_slots_; }

 private:
  // An event that the app has yet to answer. It holds its id for as long as it lives.
  struct Pending : Queued {
    Pending(StreamTarget& stream, const std::string& event_id, std::string bytes);
    Pending(const Pending&) = delete;
    Pending& operator=(const Pending&) = delete;
    ~Pending();

    StreamTarget& owner;
    const std::string& id;
    std::string event;
    delivery::Reply reply{delivery::Reply::Kind::kStopping};
    Latch answered;
  };

  Task<delivery::Reply> exchange(std::string id, std::string event);

  std::map<std::string, Pending*, std::less<>> unanswered_;
  Queue<Pending> unsent_;
  bool closed_ = false;
  Signal has_unsent_;
  Signal id_freed_;
  Semaphore call_slots_{Semaphore::kUnlimited};
};

}  // namespace pillion::app
