#pragma once

#include <optional>
#include <string>
#include <string_view>

// What a word without quotes means in YAML 1.1, the version that daprd reads.
namespace pillion::config {

bool is_yaml_null(std::string_view word);

// true, yes, y and on, and their opposites, in lower case, in capitals or with one capital.
std::optional<bool> yaml_boolean(std::string_view word);

// Those, or Go's spellings.
std::optional<bool> any_boolean(std::string_view word);

// The number as JSON: "1.0" gives "1", "0x1F" gives "31" and "1_000" gives "1000". Every
// significant digit is kept; a word for which that cannot be promised, such as "007", is no number.
std::optional<std::string> yaml_number(std::string_view word);

}  // namespace pillion::config
