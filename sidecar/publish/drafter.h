#pragma once

#include <optional>

#include "sidecar/publish/draft.h"
#include "sidecar/publish/pubsub.h"
#include "sidecar/publish/refusal.h"
#include "sidecar/publish/request.h"
#include "sidecar/publish/test_log.h"

namespace pillion::publish {

// Makes the broker's messages of one request's entries. It does no I/O.
struct Drafter {
  const Request& request;
  Pubsub& pubsub;
  std::string_view app_id;
  const TestLog* test_log;  // null unless in test mode

  // `place` is the entry's in the request.
  [[nodiscard]] Result<Draft, Refusal> draft(std::size_t place, const telemetry::Span& span) const;

  // "<what>: <cause>", with Dapr's details.
  [[nodiscard]] Refusal refuse(Refusal::Kind kind, std::string_view what,
                               const std::string& cause) const;

 private:
  Status read_options(const Entry& entry, Draft& draft) const;
  std::optional<Refusal> apply_rules(std::string_view event_text, Draft& draft) const;
};

}  // namespace pillion::publish
