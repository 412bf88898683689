#pragma once

#include <string>
#include <vector>

#include "sidecar/config/component_reader.h"
#include "sidecar/config/environment.h"

namespace pillion::check {

// Fills in the components' values as a sidecar does, but on a machine that may lack their secrets.
// A variable that is not set, a secret of Kubernetes and one from a file that is not there become
// settings that are not at hand; so does the path of such a file. Any other fault is left in the
// component's `problem`.
std::vector<config::ComponentSpec> resolve_what_is_at_hand(
    std::vector<config::ComponentDraft> drafts, const std::string& app_id,
    config::Environment environment);

}  // namespace pillion::check
