#pragma once

#include <string>
#include <string_view>

#include "sidecar/config/configuration.h"

// The labels of an HTTP call, under the options of metrics.http.
namespace pillion::telemetry {

std::string_view method_label(const config::Metrics& settings, std::string_view verb);

// The most specific pattern of pathMatching that matches; else the path, if increasedCardinality
// is on; else nothing. In a pattern, {name} is one segment, and a last {name...} or / is the rest.
std::string path_label(const config::Metrics& settings, std::string_view path);

}  // namespace pillion::telemetry
