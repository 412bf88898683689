#pragma once

#include <string>
#include <string_view>

#include "sidecar/config/document.h"

namespace pillion::kubernetes {

// A resource from the operator, as a person would have written it in a file.
struct Manifest {
  std::string name;
  config::Node document;

  // The operator may leave out `kind` and `version`, so the caller says what it asked for.
  static Result<Manifest> parse(std::string_view json, std::string_view kind,
                                std::string_view version);
};

}  // namespace pillion::kubernetes
