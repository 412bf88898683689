#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "sidecar/config/flags.h"
#include "sidecar/net/budget.h"
#include "sidecar/publish/drafter.h"
#include "sidecar/publish/pubsub.h"
#include "sidecar/publish/refusal.h"
#include "sidecar/publish/request.h"
#include "sidecar/publish/test_log.h"
#include "sidecar/telemetry/metrics.h"

namespace pillion::publish {

// A receipt for each entry; or a refusal, and then nothing was published.
using Outcome = Result<std::vector<Receipt>, Refusal>;

// The one way from any API to a broker: check the request, wrap each entry, leave out repeats,
// and send the rest together, to the broker or, if they are delayed, to the ledger.
class Publisher {
 public:
  Publisher(const config::Flags& flags, const Pubsubs& pubsubs, telemetry::Metrics& metrics,
            telemetry::Tracer& tracer);

  Task<Outcome> publish(const Request& request);

  // The refusal of so many entries, for an API that can count them before it has unpacked them.
  [[nodiscard]] std::optional<std::string> too_many(std::size_t entries) const;

  // Null unless in test mode.
  TestLog* test_log() { return test_log_ ? &*test_log_ : nullptr; }

 private:
  struct Flight;

  [[nodiscard]] Result<std::shared_ptr<Pubsub>, Refusal> admit(const Request& request) const;
  Result<std::vector<Draft>, Refusal> draft_all(const Drafter& drafter,
                                                std::vector<telemetry::Span>& spans);
  static Task<> send_once_each(std::shared_ptr<Flight> flight);
  static Task<> check_in(Pubsub& pubsub, std::span<Draft> drafts);
  static Task<> send(Pubsub& pubsub, config::Protocol protocol, std::span<Draft> drafts);
  void count(const Request& request, bool success, TimePoint start);

  std::string app_id_;
  std::size_t most_bytes_;  // of one request's drafts
  net::Budget envelopes_;   // for what bulk publishes grow by, beyond their bodies
  const Pubsubs& pubsubs_;
  telemetry::Metrics& metrics_;
  telemetry::Tracer& tracer_;
  std::optional<TestLog> test_log_;
  Scope flights_;
};

}  // namespace pillion::publish
