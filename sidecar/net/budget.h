#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>

#include "components/async/loop.h"

namespace pillion::net {

// Bounds the memory of all the bodies that a server or a client holds at once. One that finds no
// room is left unread, which holds its sender back. Tiny bodies need no room and modest ones have
// their own, so that neither waits behind large ones.
class Budget {
  struct Pool;

 public:
  static constexpr std::size_t kTiny = std::size_t{8} << 10U;

  // A strict budget lets only so many wait and only for so long, and takes room from slow senders.
  enum class Manner : std::uint8_t { kPatient, kStrict };

  // One body's room. Throughout, `stated` is the body's length, or 0 if that is unknown.
  class Share {
   public:
    Share() = default;
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share() { release(); }

    // Whether more of the body may be read.
    [[nodiscard]] bool covers(std::size_t stated, std::size_t received) const {
      return wanted(stated, received) <= covered_;
    }
    // Waits until it may. False means that there is no room, and then the body must be dropped.
    Task<bool> enlarge(const Budget& budget, std::size_t stated, std::size_t received,
                       TimePoint deadline);

    // While the body is on its way, ask gives_way() at this time at the latest.
    [[nodiscard]] TimePoint next_check() const { return next_check_; }
    // True if its sender is slow and others wait. Its room is then theirs.
    [[nodiscard]] bool gives_way(std::size_t received);

    // The body is complete, and needs no more room than this.
    void trim(std::size_t size);
    void release() {
      if (pool_) give_back();
    }

   private:
    static constexpr std::size_t wanted(std::size_t stated, std::size_t received) {
      if (stated > 0) return stated;
      if (received <= kTiny) return kTiny;
      return received <= kModest ? kModest : std::numeric_limits<std::size_t>::max();
    }

    void give_back();

    std::shared_ptr<Pool> pool_;
    std::size_t bytes_ = 0;
    std::size_t covered_ = kTiny;
    std::size_t received_ = 0;  // at the last check
    TimePoint next_check_ = kNever;
  };

  // No body is larger than `largest`. Copies have the same room, and a Share may outlive them.
  Budget(std::size_t largest, Manner manner);

 private:
  static constexpr std::size_t kModest = std::size_t{256} << 10U;

  std::size_t largest_;
  Manner manner_;
  std::shared_ptr<Pool> modest_;
  std::shared_ptr<Pool> large_;
};

}  // namespace pillion::net
