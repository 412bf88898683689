#pragma once

#include "components/async/scope.h"
#include "sidecar/app/app.h"
#include "sidecar/delivery/subscriptions.h"

namespace pillion::app {

// Follows the app: waits for it, learns its subscriptions, and runs them while it is healthy.
// Everything that it is given must outlive it.
class Monitor {
 public:
  Monitor(const config::Flags& flags, std::shared_ptr<App> app, const publish::Pubsubs& pubsubs,
          delivery::Subscriptions& subscriptions);

  void start() { tasks_.spawn(run()); }

  // Waits until the app has first answered, and the subscriptions known by then are live. As in
  // daprd, a failing health probe does not hold it up.
  Task<bool> ready() { return ready_.wait(); }

  // Discovery waits for there to be a pub/sub component.
  void pubsubs_changed() { changed_.notify(); }

  // Waits until the probes find the app unhealthy; without probes, for ever.
  Task<> until_unhealthy();

 private:
  Task<> run();
  Task<> keep_probing(config::AppHealthCheck check);
  Task<> discover();
  Task<> go_live();
  void set_healthy(bool healthy);

  const config::Flags& flags_;
  std::shared_ptr<App> app_;
  const publish::Pubsubs& pubsubs_;
  delivery::Subscriptions& subscriptions_;
  bool healthy_ = false;
  bool live_ = false;  // discovery has had its first answer
  Latch ready_;
  Signal changed_;
  Scope tasks_;
};

}  // namespace pillion::app
