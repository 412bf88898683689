#pragma once

#include <span>
#include <string>
#include <vector>

#include "sidecar/config/component_reader.h"
#include "sidecar/config/resources.h"

// The steps of load_resources() for a check, which goes on past each fault.
namespace pillion::config {

// In the order that they are loaded.
Result<std::vector<std::string>> yaml_files_in(const std::string& folder);

struct Survey {
  Resources resources;                     // without components
  std::vector<ComponentDraft> components;  // their secrets are still to be looked up
  std::vector<std::string> faults;         // each opens with its origin
};

// A faulty resource is left out only if it does not say what it is.
Survey survey_resources(std::span<const Node* const> documents, const Flags& flags,
                        const Environment& environment, const Configuration& configuration);

}  // namespace pillion::config
