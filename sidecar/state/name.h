#pragma once

#include <initializer_list>
#include <string>
#include <string_view>

namespace pillion::state {

// One name for a list of parts, such as "orders.billing". Different lists give different names.
// It is safe in a URL: any byte but a letter, a digit, `-` and `_` is written ~XX.
// Ledger keys and shelves are named so, which makes this a stored format.
std::string join_name(std::initializer_list<std::string_view> parts);

// Whether it is not empty, and join_name() leaves it as it is.
bool is_plain_name(std::string_view part);

}  // namespace pillion::state
