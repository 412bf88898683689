#pragma once

#include "components/async/socket.h"
#include "components/base/result.h"

namespace pillion::outbox {

// Where a MySQL database is and how to log in. It holds a secret.
struct Dsn {
  enum class Tls : std::uint8_t { kOff, kPreferred, kUnverified, kVerified };

  // Reads the form of Go's driver, user:password@tcp(host:port)/database?tls=true, in which
  // unix(/path) may stand for tcp(). Its other parameters tune that driver, and are passed over.
  // No error quotes the text.
  static Result<Dsn> parse(std::string_view text);

  std::string user;
  std::string password;
  Address address;
  std::string database;
  Tls tls = Tls::kOff;
};

}  // namespace pillion::outbox
