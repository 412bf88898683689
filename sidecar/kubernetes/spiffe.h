#pragma once

#include <string>

#include "components/async/tls.h"
#include "components/base/duration.h"
#include "components/base/result.h"

// X.509 identities as SPIFFE has them: a workload is named by the one URI in its certificate.
namespace pillion::kubernetes {

// A new private key and a request to certify it, both in PEM.
struct KeyRequest {
  std::string key;
  std::string request;

  static Result<KeyRequest> make();
};

// What we show to the operator. It lives in memory alone.
struct Identity {
  std::string chain;  // PEM
  std::string key;    // PEM
  std::string id;
  WallTime expiry;

  // Fails unless `chain` starts with a certificate for `key` that has a SPIFFE ID.
  static Result<Identity> make(std::string chain, std::string key);
};

// TLS for gRPC that takes a server for its SPIFFE ID, whatever its host name.
class SpiffeTls {
 public:
  // `anchors` is PEM, and all that is trusted. `ours` may be null.
  static Result<SpiffeTls> make(const std::string& anchors, std::string server_id,
                                const Identity* ours);

  [[nodiscard]] const TlsContext& context() const { return context_; }

  // Why the last certificate that a server showed was refused; else empty.
  [[nodiscard]] const std::string& refusal() const;

 private:
  explicit SpiffeTls(TlsContext context) : context_(std::move(context)) {}

  TlsContext context_;
};

}  // namespace pillion::kubernetes
