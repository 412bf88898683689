#pragma once

#include <optional>
#include <string>

#include "sidecar/config/resources.h"

namespace pillion::pull {

// `pillion.pull`, and the component that has it.
struct Settings {
  std::string pubsub = "pubsub";
  std::string topic = "pubsubv2router";
  Duration lock = 1min;
  Duration time_to_live = 720h;
  int max_deliveries = 10;

  bool operator==(const Settings&) const = default;
};

// Nothing if no component asks for the pull API. At most one may.
Result<std::optional<Settings>> read_settings(const config::Resources& resources);

}  // namespace pillion::pull
