#pragma once

#include <memory>
#include <string>

#include "components/base/result.h"

struct ssl_ctx_st;

namespace pillion {

struct TlsOptions {
  bool verify = true;       // the peer's chain and its host name
  std::string authorities;  // PEM; if empty, the system's
  std::string certificate;  // PEM, with its chain; ours, if the server asks for one
  std::string key;          // PEM
  std::string protocol;     // offered by ALPN, such as "h2"
};

// The client's side of TLS 1.2 or later, to be shared by any number of connections.
class TlsContext {
 public:
  static Result<TlsContext> make(const TlsOptions& options);

  [[nodiscard]] ssl_ctx_st* native() const { return context_.get(); }

 private:
  explicit TlsContext(std::shared_ptr<ssl_ctx_st> context) : context_(std::move(context)) {}

  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace pillion
