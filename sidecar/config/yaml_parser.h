#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "components/base/result.h"
#include "sidecar/config/document.h"

namespace pillion::config {

// Whether it ends in .yaml or .yml, in any letter case.
bool is_yaml_name(std::string_view file);

// The documents of `text` that are not empty, with aliases and merge keys resolved. Of a repeated
// key the last counts. An error gives `file` and the line, and quotes nothing of the text.
Result<std::vector<Node>> parse_yaml(std::string_view text, const std::string& file);

}  // namespace pillion::config
