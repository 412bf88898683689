#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "components/async/tls.h"
#include "components/base/result.h"

struct ssl_st;

namespace pillion {

// The client's end of one TLS connection. It takes and gives bytes, and does no I/O.
class TlsSession {
 public:
  TlsSession(const TlsContext& context, const std::string& host);

  // What came from the peer.
  void receive(std::string_view records);
  // Appends what is to go to the peer. Each of the calls below may leave some.
  void take_records(std::string& out);

  // False while it needs more from the peer.
  Result<bool> shake_hands();
  // The bytes written to `room`; 0 while it needs more from the peer.
  Result<std::size_t> decrypt(std::span<char> room);
  // The bytes of `text` that it took; 0 while it needs more from the peer.
  Result<std::size_t> encrypt(std::string_view text);

 private:
  [[nodiscard]] Result<std::size_t> outcome(int result) const;

  struct Free {
    void operator()(ssl_st* ssl) const;
  };
  std::unique_ptr<ssl_st, Free> ssl_;
};

}  // namespace pillion
