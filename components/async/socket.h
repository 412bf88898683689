#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "components/async/task.h"
#include "components/async/tls.h"
#include "components/base/duration.h"
#include "components/base/result.h"

namespace pillion {

// A TCP host and port or, when `path` is set, a Unix socket.
struct Address {
  std::string host;  // a name or an IP address, without brackets
  std::uint16_t port = 0;
  std::string path;

  // Reads "host", "host:port", "::1" or "[::1]:port".
  static Result<Address> parse(std::string_view text, std::uint16_t default_port);

  [[nodiscard]] std::string text() const;
  bool operator==(const Address&) const = default;
};

// A connection over TCP, a Unix socket or TLS. It owns its buffers, so a wait on it can be
// cancelled or time out with no byte lost. One coroutine may read while another writes.
class Stream {
 public:
  // `tls` may be null. Errors name the address.
  static Task<Result<Stream>> connect(Address address, const TlsContext* tls, TimePoint deadline);

  Stream(Stream&&) noexcept = default;
  Stream& operator=(Stream&& other) noexcept;
  ~Stream() { close(); }

  // Starts TLS on a connection that began in the clear. Requires: nothing is being read or sent.
  Task<Status> secure(const TlsContext& context, const std::string& host, TimePoint deadline);

  // What has been received and not consumed. The bytes stay put until the next fill() or watch().
  [[nodiscard]] std::string_view input() const;
  void consume(std::size_t count);

  // Waits until input() has grown since the last fill(). The peer's orderly close is kClosed.
  // The caller bounds the buffer by consuming.
  Task<Status> fill(TimePoint deadline = kNever);

  // Starts the next read without waiting for it, so that open() notices when an idle peer leaves.
  void watch();

  // Append to this, then send() or flush().
  std::string& output();
  // Starts writing output() and does not wait. A failure shows in open(), fill() and flush().
  void send();
  // Sends, and waits until the kernel has all of it.
  Task<Status> flush(TimePoint deadline = kNever);
  // Bytes that the kernel has not taken yet.
  [[nodiscard]] std::size_t unsent() const;

  // False once either direction is known to have failed or ended.
  [[nodiscard]] bool open() const;
  // Tells the peer that nothing more will be sent. Flush first.
  void end_output();
  // Drops what is unsent and fails every wait. Closing twice is harmless.
  void close();

 private:
  friend class Listener;
  struct State;
  explicit Stream(std::shared_ptr<State> state) : state_(std::move(state)) {}
  // Takes over a non-blocking socket. Given -1, it fails with errno.
  static Result<Stream> adopt(int socket);

  std::shared_ptr<State> state_;
};

// A listening socket. A Unix socket replaces a stale file, and removes its own at the end.
class Listener {
 public:
  // Port 0 takes a free one. An empty host means every interface, IPv4 and IPv6.
  static Result<Listener> open(const Address& address);

  Listener(Listener&&) noexcept = default;
  Listener& operator=(Listener&&) = delete;
  ~Listener();

  // Waits for a connection, through passing failures such as running out of descriptors.
  Task<Stream> accept();

  // Where it listens, with the real port.
  [[nodiscard]] const Address& address() const;

 private:
  struct State;
  explicit Listener(std::shared_ptr<State> state) : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

}  // namespace pillion
