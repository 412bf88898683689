#pragma once

#include <string>
#include <vector>

#include "sidecar/config/component_reader.h"
#include "sidecar/config/environment.h"

namespace pillion::config {

// Whether it is a secret store of a type that pillion has.
bool is_supported_store(const ComponentSpec& spec);

// Opens the secret stores among `drafts` and fills in every component's values, keeping the order.
// Fails if a pub/sub component or a supported store has a problem and does not ignore errors.
// Requires: the names are distinct.
Result<std::vector<ComponentSpec>> resolve_components(std::vector<ComponentDraft> drafts,
                                                      const std::string& app_id,
                                                      const Environment& environment);

}  // namespace pillion::config
