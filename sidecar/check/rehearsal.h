#pragma once

#include <string>

#include "sidecar/check/input.h"
#include "sidecar/config/configuration.h"

namespace pillion::check {

// Takes one app's resources through the steps of a sidecar's start that need no I/O, and on past
// each fault. An empty `app` stands for any. What is logged meanwhile is the caller's to collect.
void rehearse(const Input& input, const std::string& app,
              const config::Configuration& configuration, const config::Environment& environment,
              Report& report);

}  // namespace pillion::check
