#pragma once

#include <memory>
#include <string>

#include "components/async/signal.h"
#include "sidecar/config/environment.h"
#include "sidecar/kubernetes/channel.h"

namespace pillion::kubernetes {

// Keeps this sidecar certified by Dapr's certificate authority.
class Sentry {
 public:
  Sentry(Service service, std::string app_id, const config::Environment& environment);

  // Gets a certificate, and a new one for a new key whenever half its time is up. Never ends.
  Task<> run();

  // The newest identity. Waits while there is none that is still valid.
  Task<std::shared_ptr<const Identity>> identity();

 private:
  Task<Identity> insist();
  Task<Result<Identity>> apply();
  [[nodiscard]] Result<std::string> read_token() const;

  Service service_;
  std::string app_id_;
  const config::Environment& environment_;
  std::shared_ptr<const Identity> identity_;
  Signal renewed_;
};

}  // namespace pillion::kubernetes
