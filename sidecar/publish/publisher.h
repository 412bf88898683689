#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "sidecar/publish/pubsub.h"
#include "sidecar/publish/refusal.h"
#include "sidecar/telemetry/metrics.h"
#include "sidecar/telemetry/tracer.h"

namespace pillion::publish {

struct Entry {
  std::string_view id;  // the caller's name for it, in a bulk publish
  std::string_view payload;
  std::string_view content_type;
  Metadata metadata;  // wins over the request's
};

// The call to the sidecar that a publish is part of.
struct Caller {
  config::Protocol protocol = config::Protocol::kHttp;
  std::string_view path;
  const telemetry::Span& span;
  std::string_view baggage;
};

// A single publish is a request with one entry.
struct Request {
  const Caller& caller;
  std::string_view pubsub;
  std::string_view topic;
  Metadata metadata;
  std::span<const Entry> entries;
  bool bulk = false;
};

struct Receipt {
  Status status;   // success means that the broker has it
  std::string id;  // the event's; empty for a raw payload
};

// A receipt for each entry; or a refusal, and then nothing was published.
using Outcome = Result<std::vector<Receipt>, Refusal>;

// The one way from any API to a broker: check the request, wrap each entry, send them together.
class Publisher {
 public:
  Publisher(std::string app_id, const Pubsubs& pubsubs, telemetry::Metrics& metrics,
            telemetry::Tracer& tracer);

  Task<Outcome> publish(const Request& request);

 private:
  struct Batch {
    std::vector<broker::Message> messages;
    std::vector<Receipt> receipts;
    std::vector<telemetry::Span> spans;
  };

  [[nodiscard]] Result<std::shared_ptr<Pubsub>, Refusal> resolve(const Request& request) const;
  Result<Batch, Refusal> prepare(const Request& request, const Pubsub& pubsub);
  [[nodiscard]] Refusal refusal(Refusal::Kind kind, const Request& request, std::string_view what,
                                const std::string& cause) const;
  void count(const Request& request, bool success, TimePoint start);

  std::string app_id_;
  const Pubsubs& pubsubs_;
  telemetry::Metrics& metrics_;
  telemetry::Tracer& tracer_;
};

}  // namespace pillion::publish
