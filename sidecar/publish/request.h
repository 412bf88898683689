#pragma once

#include <span>
#include <string_view>

#include "components/base/metadata.h"
#include "sidecar/config/configuration.h"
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
  std::string_view test_id;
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

}  // namespace pillion::publish
