#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "components/async/scope.h"
#include "sidecar/net/http_client.h"
#include "tests/bench/subscriber.h"

namespace pillion::bench {

// Takes the messages through the pull API, until it is destroyed or a call fails.
class Puller {
 public:
  // `options` must outlive it.
  Puller(const Options& options, OnDelivery on_delivery);

  // Creates the subscription, and then polls in the background.
  Task<Status> start();
  // The first failure of that.
  [[nodiscard]] const Status& status() const { return status_; }

 private:
  Task<> keep_polling();
  Task<> poll(Duration timeout);
  Task<> complete(std::string sequence);
  Task<std::string> post(std::string target);

  const Options& options_;
  OnDelivery on_delivery_;
  std::unique_ptr<net::HttpClient> client_;
  Status status_;
  Scope polling_;
};

}  // namespace pillion::bench
