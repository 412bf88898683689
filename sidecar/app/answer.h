#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "cloudevents/json.h"
#include "sidecar/delivery/reply.h"
#include "sidecar/net/headers.h"

namespace pillion::app {

// What an app says about a message, in a JSON body or in headers. What is read later wins.
class Answer {
 public:
  // `status`, `reason` and `delayMs`.
  void read(json::Value object);
  // `Retry-After`, unless there is a delay; `pillion-status`, `pillion-reason`, `pillion-delay-ms`.
  void read(const net::Headers& headers);
  // A body's status counts only with a 2xx.
  void forget_status() { status_.clear(); }

  // `otherwise` is what the protocol says, for want of a status.
  [[nodiscard]] delivery::Reply reply(delivery::Reply otherwise) const;

 private:
  void set_delay(std::optional<double> milliseconds);

  std::string status_;
  std::string reason_;
  std::optional<Duration> delay_;
};

}  // namespace pillion::app
