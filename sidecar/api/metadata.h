#pragma once

#include <string>

#include "sidecar/api/backend.h"

// The answer of the metadata API.
namespace pillion::api {

std::string metadata_as_json(const Backend& backend);
std::string metadata_as_protobuf(const Backend& backend);

}  // namespace pillion::api
