#pragma once

#include <functional>
#include <map>
#include <string>

namespace pillion {

// The free-form pairs that Dapr attaches to a publish, a message or a subscription.
using Metadata = std::map<std::string, std::string, std::less<>>;

}  // namespace pillion
