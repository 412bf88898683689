#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstring>
#include <memory>
#include <span>
#include <string_view>

namespace pillion {

// Received bytes. The room for a read follows the size of recent ones, so a busy connection makes
// few system calls and a quiet one holds little memory. All of a thread's share a bound on that
// room, since thousands of connections can be busy at once, or fall silent after a large message.
class ReadBuffer {
 public:
  ReadBuffer() = default;
  ReadBuffer(const ReadBuffer&) = delete;
  ReadBuffer& operator=(const ReadBuffer&) = delete;
  ~ReadBuffer() { set_room(kLeastRoom); }

  [[nodiscard]] std::string_view data() const { return {bytes_.get() + begin_, end_ - begin_}; }

  void consume(std::size_t count) {
    assert(count <= end_ - begin_);
    begin_ += count;
  }

  // Room for the next read. Only this moves the bytes of data().
  std::span<char> prepare() {
    const std::string_view kept = data();
    const std::size_t needed = kept.size() + room_;
    if (capacity_ < kept.size() + room_ / 2 || capacity_ > 4 * needed) {
      capacity_ = needed + kept.size();
      auto moved = std::make_unique_for_overwrite<char[]>(capacity_);  // NOLINT(*-c-arrays)
      std::ranges::copy(kept, moved.get());
      bytes_ = std::move(moved);
    } else if (begin_ > 0) {
      std::memmove(bytes_.get(), kept.data(), kept.size());
    }
    begin_ = 0;
    end_ = kept.size();
    return {bytes_.get() + end_, capacity_ - end_};
  }

  void commit(std::size_t count) {
    end_ += count;
    if (end_ == capacity_) {
      if (extra_room() < kMostExtra) set_room(std::min(room_ * 4, kMostRoom));
    } else if (room_ > kLeastRoom && extra_room() > kMostIdleExtra) {
      set_room(kLeastRoom);
    } else if (room_ > kLeastRoom && count < room_ / 8) {
      set_room(std::max(room_ - room_ / 4, kLeastRoom));
    }
  }

 private:
  static constexpr std::size_t kLeastRoom = std::size_t{4} << 10U;
  static constexpr std::size_t kMostRoom = std::size_t{256} << 10U;
  static constexpr std::size_t kMostExtra = std::size_t{16} << 20U;
  static constexpr std::size_t kMostIdleExtra = std::size_t{4} << 20U;

  // What all buffers have beyond the least.
  static std::size_t& extra_room() {
    static constinit thread_local std::size_t bytes = 0;
    return bytes;
  }

  void set_room(std::size_t room) {
    extra_room() = extra_room() + room - room_;
    room_ = room;
  }

  std::unique_ptr<char[]> bytes_;  // NOLINT(*-c-arrays): a vector would zero it first
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::size_t room_ = kLeastRoom;
};

}  // namespace pillion
