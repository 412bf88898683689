#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "sidecar/net/http.h"

namespace pillion::net {

// Reads HTTP/1.x messages from bytes, one after another.
class Http1Parser {
 public:
  enum class State : std::uint8_t { kHead, kBody, kDone, kBodyTooLarge, kHeadTooLarge, kMalformed };

  // What the head says to the transport.
  struct Framing {
    bool http10 = false;
    bool keep_alive = false;
    bool expects_continue = false;
    bool offers_h2c = false;
    std::optional<std::string> http2_settings;
    std::size_t length = 0;  // of the body, if that is stated
  };

  Http1Parser(std::size_t max_head, std::size_t max_body);
  ~Http1Parser();

  // Begins a message, which is emptied here and filled by feed().
  void start(Request& request);
  void start(Response& response, bool answers_head);

  // Returns how many bytes it used; offer the rest again, with more. It never uses bytes of the
  // next message, and fails before the unused ones can outgrow the limit of a head.
  std::size_t feed(std::string_view bytes);

  // The peer has closed, which is how some responses end.
  void end_input();

  [[nodiscard]] State state() const;
  [[nodiscard]] bool wants_more() const { return state() <= State::kBody; }
  [[nodiscard]] const Framing& framing() const;
  // What is wrong, in any state after kDone.
  [[nodiscard]] std::string problem() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace pillion::net
