#pragma once

#include "sidecar/config/document.h"
#include "sidecar/config/field.h"

namespace pillion::config {

// Warns of each place where valid YAML is unlikely to mean what its writer did. The reading stays
// daprd's. A warning gives the line, and quotes nothing.
void note_doubts(const Node& document, Findings& findings);

}  // namespace pillion::config
