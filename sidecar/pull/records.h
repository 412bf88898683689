#pragma once

#include <string>
#include <vector>

#include "components/ledger/ledger.h"

// The ledger keys that say which pull subscriptions exist. Each value starts with the version of
// all that the pull API stores, and a newer one is refused untouched.
namespace pillion::pull {

inline constexpr std::size_t kMostSubscriptions = 1000;

// The error names the rule that a subscription's name breaks.
Status check_name(std::string_view name);

Task<Result<std::vector<std::string>>> read_names(ledger::Ledger& ledger, std::string key);
// Requires: the name is checked.
Task<Status> add_name(ledger::Ledger& ledger, std::string key, std::string name);

// Empty for a subscription that takes everything.
Task<Result<std::string>> read_filter(ledger::Ledger& ledger, std::string key);
Task<Status> write_filter(ledger::Ledger& ledger, std::string key, std::string filter);

}  // namespace pillion::pull
