#pragma once

#include <string>
#include <vector>

#include "components/async/tls.h"
#include "components/base/duration.h"
#include "components/base/result.h"

// OAuth 2's client credentials grant (RFC 6749, section 4.4). librdkafka has one of its own, but
// Debian builds it without.
namespace pillion::broker::kafka {

struct Oidc {
  std::string endpoint;
  std::string client_id;
  std::string client_secret;
  std::string scope;
  std::vector<std::string> extensions;  // of SASL: name, value, name, value...
  TlsOptions tls;
};

struct Token {
  std::string value;
  WallTime expiry;
};

// Blocks for a few seconds at most. A refusal is not retryable.
Result<Token> fetch_token(const Oidc& oidc);

}  // namespace pillion::broker::kafka
