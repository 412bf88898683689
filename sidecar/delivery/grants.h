#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "sidecar/expr/schema/schema.h"

namespace pillion::delivery {

// One item of `pillion.canInvoke`: a method that the app may call.
struct Grant {
  std::string app;
  std::string method;  // without a leading slash
  std::optional<schema::Schema> schema;
};

using Grants = std::vector<Grant>;

inline constexpr std::string_view kCanInvokeKey = "pillion.canInvoke";

// Reads a list of `app/method` and `app/method=FILE`.
Result<Grants> read_grants(std::string_view text, std::span<const std::string> folders);

}  // namespace pillion::delivery
