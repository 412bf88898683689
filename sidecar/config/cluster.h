#pragma once

#include <string_view>

#include "sidecar/config/component_reader.h"

// What differs for a Component that comes from Dapr's operator.
namespace pillion::config {

// Decodes the values that the operator has copied from Kubernetes Secrets into `document`, which
// `draft` was read from. One that it could not fill in becomes the draft's problem.
void take_kubernetes_secrets(const Field& document, ComponentDraft& draft);

// Whether it is a broker that daprd has and pillion lacks.
bool is_foreign_broker(std::string_view type);

}  // namespace pillion::config
