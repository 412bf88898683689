#pragma once

#include <cstddef>
#include <span>

#include "components/async/semaphore.h"
#include "components/async/signal.h"
#include "components/broker/broker.h"

namespace pillion::delivery {

// Bounds the messages that a subscription holds, by count and by bytes, so that a slow app slows
// the fetch. A message that waits for a retry makes room for a new one, up to a bound of its own.
class Window {
 public:
  // A message's place, for as long as this lives.
  class Place {
   public:
    Place(Window& window, const broker::Message& message);
    Place(const Place&) = delete;
    Place& operator=(const Place&) = delete;
    ~Place();

    void set_waiting(bool waiting);
    // Waits, behind those that asked before, until a blob of that size may be read into memory.
    Task<> make_room(std::size_t blob);

   private:
    Window& window_;
    std::size_t bytes_;
    std::size_t loaded_ = 0;
    bool waiting_ = false;
  };

  // Holds enough messages to keep the app busy, and `prefetch` more.
  Window(std::size_t busy, std::size_t prefetch);

  // Waits until a fetch is worth making, and gives its limit.
  Task<std::size_t> credit();
  // Learns how large messages are, for the next credit.
  void fetched(std::span<const broker::Delivery> deliveries);

  [[nodiscard]] std::size_t waiting() const { return waiting_; }
  [[nodiscard]] bool all_waiting() const { return active_ == 0; }
  // Whether so many wait that the next had better wait on the broker.
  [[nodiscard]] bool crowded() const;

 private:
  [[nodiscard]] std::size_t room() const;
  void freed();

  std::size_t most_active_;
  std::size_t least_fetch_;
  std::size_t active_ = 0;
  std::size_t waiting_ = 0;
  std::size_t bytes_ = 0;   // with the blobs, read or not
  std::size_t loaded_ = 0;  // of the blobs that have been given room
  std::size_t usual_size_;
  Signal has_room_;
  Signal unloaded_;
  Semaphore loading_{1};
};

}  // namespace pillion::delivery
