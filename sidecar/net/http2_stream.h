#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "components/async/scope.h"
#include "sidecar/net/budget.h"
#include "sidecar/net/headers.h"

namespace pillion::net {

class Http2Session;

// Fields that the transport writes for itself, pseudo-headers first.
using OwnFields = std::span<const Headers::Field>;

// One request and its response, on either side. It closes with its session at the latest.
// On a closed stream, sending does nothing, and what was received can still be read.
class Http2Stream {
 public:
  struct Head {
    bool complete = false;
    bool too_large = false;  // then fields are missing
    std::string method;
    std::string path;
    std::string authority;
    int status = 0;
    std::uint64_t content_length = 0;  // 0 if not stated
    bool expects_continue = false;
    Headers headers;  // of a response, the trailers too
  };

  enum class End : std::uint8_t {
    kOpen,
    kClosed,   // completely, or by a reset
    kRefused,  // the peer has not acted on it
    kLost,     // with its connection
  };

  enum class Received : std::uint8_t { kFull, kEnded, kCutOff, kTimeout, kNoRoom };

  Http2Stream() = default;
  Http2Stream(const Http2Stream&) = delete;
  Http2Stream& operator=(const Http2Stream&) = delete;
  ~Http2Stream() { cancel(); }

  [[nodiscard]] Head& head() { return head_; }
  [[nodiscard]] bool open() const { return end_ == End::kOpen; }
  [[nodiscard]] End end() const { return end_; }
  // Why it is no longer open.
  [[nodiscard]] std::string problem() const;

  // Each gives false when `deadline` passed first; the first also when the stream closed first.
  Task<bool> await_head(TimePoint deadline);
  Task<bool> await_close(TimePoint deadline);

  // Appends the peer's data to `into` until that holds `size` bytes or the data ends. The peer
  // may send more only as this takes it, and this takes only what the Budget has room for.
  Task<Received> receive(std::string& into, std::size_t size, TimePoint deadline) {
    return gather(into, size, size, deadline);
  }

  // Receives all of the data, which gives kEnded. Any other result leaves no data; kFull comes as
  // soon as there is known to be more than `limit`.
  Task<Received> receive_body(std::string& body, std::size_t limit, TimePoint deadline);

  // What was received is no longer in memory. Beginning to receive more says the same.
  void release_room() { share_.release(); }

  // The result of `task`; or nothing, with `task` cancelled, if the stream closes or `deadline`
  // passes first.
  template <class T>
  Task<std::optional<T>> while_open(Task<T> task, TimePoint deadline) {
    std::optional<T> result;
    Scope scope;
    scope.spawn(keep_result(std::move(task), result));
    for (bool in_time = true; in_time && !result && open();) {
      in_time = co_await changed_.wait(deadline);
    }
    co_return result;
  }

  // Sends a 100 response.
  void invite_body();
  // Sends a response's head. If `last`, that is all of the response.
  void respond(OwnFields own, const Headers& headers, bool last);

  // Waits while much is unsent; false when no more can be written.
  Task<bool> await_room();
  void write(std::string_view bytes);
  // Ends our side after what was written.
  void finish(Headers trailers = {});

  // A response that ends before its request is followed by a reset, and some clients (curl 7.88)
  // then drop it. Called right after such a response, this instead discards the rest of the
  // request, and resets at `deadline`.
  Task<> linger(TimePoint deadline);

  // Resets the stream, if it is open.
  void cancel();

 private:
  friend class Http2Session;
  friend struct Http2Callbacks;

  class Bytes {
   public:
    [[nodiscard]] std::size_t size() const { return bytes_.size() - begin_; }
    void push(std::string_view bytes);
    // Up to `count` bytes, which stay put until the next push().
    std::string_view pop(std::size_t count);
    void drop();

   private:
    std::string bytes_;
    std::size_t begin_ = 0;
  };

  // A message that is no larger does not need a wider window.
  static constexpr std::size_t kSmall = std::size_t{64} << 10U;
  // Writers wait while this much is unsent.
  static constexpr std::size_t kMostUnsent = std::size_t{64} << 10U;

  template <class T>
  Task<> keep_result(Task<T> task, std::optional<T>& result) {
    T value = co_await task;
    result.emplace(std::move(value));
    changed_.notify();
  }

  // `stated` is the length that the Budget is asked for, or 0 if that is unknown.
  Task<Received> gather(std::string& into, std::size_t size, std::size_t stated,
                        TimePoint deadline);
  void take_input(std::string& into, std::size_t most);
  void resume_output();

  Http2Session* session_ = nullptr;  // while it is open
  std::int32_t id_ = 0;
  End end_ = End::kOpen;
  std::uint32_t reset_code_ = 0;
  Signal changed_;

  Head head_;
  std::size_t head_size_ = 0;
  Bytes input_;
  bool input_ended_ = false;
  bool lingering_ = false;
  Budget::Share share_;

  bool unsent_request_ = false;
  Bytes output_;
  bool output_ended_ = false;
  bool output_paused_ = false;
  Headers trailers_;
};

}  // namespace pillion::net
