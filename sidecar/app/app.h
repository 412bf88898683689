#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "components/async/scope.h"
#include "sidecar/config/environment.h"
#include "sidecar/config/flags.h"
#include "sidecar/config/subscription.h"
#include "sidecar/delivery/target.h"
#include "sidecar/net/http_client.h"
#include "sidecar/telemetry/metrics.h"

namespace pillion::app {

struct DiscoveryFailure {
  std::string reason;
  bool answered = true;  // false if the app could not be reached, or said nothing
};

using Discovery = Result<std::vector<config::SubscriptionSpec>, DiscoveryFailure>;

// The app that the sidecar rides beside, over whichever protocol it speaks.
class App : public delivery::Target {
 public:
  struct Context {
    const config::Flags& flags;
    const config::Environment& environment;
    telemetry::Metrics& metrics;
  };

  // Null if the flags name no app port.
  static Result<std::shared_ptr<App>> make(Context context);

  // Makes sure that there is a connection.
  virtual Task<Status> reach() = 0;
  virtual Task<Status> probe(const config::AppHealthCheck& check) = 0;
  // daprd asks an HTTP app for its actor settings, and some apps count on being asked.
  virtual Task<> greet() = 0;
  // An app that says it has no such call has no subscriptions.
  virtual Task<Discovery> list_subscriptions() = 0;

  // A call from another app, as it is. Only an HTTP app can take one.
  virtual Task<net::HttpResult> invoke(net::RequestView request, TimePoint deadline) = 0;

  // Tries to connect until that works.
  Task<> await_connection();

  Task<> until_up() final;
  Semaphore& call_slots() final { return call_slots_; }

 protected:
  // Of each call that is no delivery and no probe.
  static constexpr Duration kStartUpPatience = 30s;

  explicit App(Context context);

  // The reply for a call that got no answer. Notes an app that is down.
  delivery::Reply reply_to(const net::TransportError& error);

  Context context_;

 private:
  Semaphore call_slots_;
  Semaphore dialling_{1};
  bool down_ = false;
};

}  // namespace pillion::app
