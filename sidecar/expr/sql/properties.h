#pragma once

#include <optional>
#include <string_view>

#include "components/base/result.h"
#include "sidecar/expr/sql/filter.h"
#include "sidecar/expr/sql/tree.h"

// What the names in a filter stand for. A read gives nothing if the message lacks the property.
namespace pillion::sql {

// The error suggests the nearest name.
Result<const SystemProperty*> find_system_property(std::string_view name);

std::optional<Value> read_system_property(const Subject& subject, const SystemProperty& property);
std::optional<Value> read_user_property(const Subject& subject, std::string_view name);

}  // namespace pillion::sql
