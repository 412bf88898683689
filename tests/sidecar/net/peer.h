#pragma once

#include <string>
#include <string_view>

#include "components/async/socket.h"
#include "tests/support/async.h"

// The far end of a connection, scripted by a test.
namespace pillion::test {

inline Listener listen(Address address = {.host = "127.0.0.1"}) {
  return std::move(*Listener::open(address));
}

inline Task<Stream> dial(Address address) {
  Result<Stream> stream = co_await Stream::connect(std::move(address), nullptr, kNever);
  co_return std::move(*stream);
}

inline void say(Stream& stream, std::string_view bytes) {
  stream.output() += bytes;
  stream.send();
}

// Takes the bytes up to and with `end`; or all that came before the connection ended.
inline Task<std::string> hear(Stream& stream, std::string_view end = "\xff no such end") {
  for (Status filled; filled && stream.input().find(end) == std::string_view::npos;) {
    filled = co_await stream.fill();
  }
  const std::size_t found = stream.input().find(end);
  std::string heard(
      stream.input().substr(0, found == std::string_view::npos ? found : found + end.size()));
  stream.consume(heard.size());
  co_return heard;
}

// Bytes in which any misplaced piece shows.
inline std::string pattern(std::size_t size) {
  std::string bytes(size, '\0');
  for (std::size_t i = 0; i < size; ++i) bytes[i] = static_cast<char>(i % 251);
  return bytes;
}

// Sets a Latch when the coroutine that holds it ends, however it does.
class Witness {
 public:
  explicit Witness(Latch& gone) : gone_(gone) {}
  Witness(const Witness&) = delete;
  Witness& operator=(const Witness&) = delete;
  ~Witness() { gone_.set(); }

 private:
  Latch& gone_;
};

}  // namespace pillion::test
